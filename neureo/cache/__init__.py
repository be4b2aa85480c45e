"""Caches the stages of a run in folders that are named by their keys."""
