"""Sizes past which input is refused, so that a wrong file fails fast instead of filling the memory."""

MAX_LINE_BYTES = 16 * 2**20
MAX_SENTENCE_TOKENS = 2_000
MAX_LATTICE_NODES = 5_000  # search keeps two [node, node] matrices
MAX_LATTICE_EDGES = 50_000
MAX_OPTIONS = 2_000_000  # phrase pairs that match one sentence or lattice
