"""The `batched` engine: stack decoding in tensors, on any device."""
