"""Stages and their keys."""
