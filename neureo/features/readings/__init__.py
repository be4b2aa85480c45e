"""Readings of unknown and rare source words: their parts, known words like them, and the copy."""
