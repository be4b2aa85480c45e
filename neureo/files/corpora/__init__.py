"""Reads parallel corpora that hold both sides in one file."""
