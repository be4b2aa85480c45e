"""Phrase extraction, scoring, orientation, pruning and the table."""
