"""The one way in for files, and everything that turns text into sentences."""
