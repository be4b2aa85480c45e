"""Encoders and heads: tensors in, tensors out."""
