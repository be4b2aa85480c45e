"""Kneser-Ney estimation, ARPA files and the table that the decoder reads."""
