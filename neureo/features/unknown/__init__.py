"""Translations of unknown (out-of-vocabulary) words."""
