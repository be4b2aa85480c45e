"""Word links, the aligner, and the reference order that links imply."""
