"""What commands do with a model: read input, stream output, export."""
