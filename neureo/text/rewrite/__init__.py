"""English put in the word order of Arabic, by rules over its dependency tree (Badr et al. 2009)."""
