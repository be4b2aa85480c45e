"""Word reordering for machine translation."""
