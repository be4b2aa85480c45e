"""Tuning the weights of a model: by expected BLEU, or by minimum error rate training."""
