"""Word alignment: the aligner, its evaluation, and the reference order that an alignment implies."""
