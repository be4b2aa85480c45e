"""From search graphs to n-best lists."""
