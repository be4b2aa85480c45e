"""Neural state in search."""
