"""Reads and writes the formats of Moses (Koehn et al. 2007)."""
