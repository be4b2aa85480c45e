"""The GPU engine: PyTorch operations over many sentences at once."""
