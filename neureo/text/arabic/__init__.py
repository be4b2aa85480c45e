"""Arabic: normalising, and splitting clitics off words and back on (Badr et al. 2009)."""
