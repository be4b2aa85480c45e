"""Scores, significance tests and analyses."""
