"""Turns a line of text into a model's words, and a model's words back into a line."""
