"""A line to words and back."""
