"""Tuning the weights of the features on a dev set."""
