"""What commands do beyond parsing: read input, stream output, export."""
