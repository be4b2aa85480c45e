"""Phrase pairs that a model has learned since its training, as further options (after Denkowski et al. 2014)."""
