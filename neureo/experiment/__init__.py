"""Experiments: their configs, their cached stages, and their report."""
