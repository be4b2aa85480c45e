"""Parallel corpora that hold both sides in one file."""
