"""Inline markup and placeables: how they leave a line, and how they return."""
