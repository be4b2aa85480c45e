"""Metrics of translation and word order, and the comparison of systems."""
