"""The `batched` engine: beam search over many sentences at once, in PyTorch operations that a GPU can replay."""
