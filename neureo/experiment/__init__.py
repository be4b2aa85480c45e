"""Configs, cached stages and the report."""
