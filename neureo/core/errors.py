"""The errors that a user can mend, and the limits on input."""

from os import PathLike

# Input past these sizes is refused, so that a wrong file fails fast instead of filling the memory.
MAX_LINE_BYTES = 16 * 2**20
MAX_DOCUMENT_BYTES = 64 * 2**20  # a document is held whole, with some 30 times its size
MAX_SENTENCE_TOKENS = 2_000
MAX_LATTICE_NODES = 5_000  # search keeps two [node, node] matrices
MAX_LATTICE_EDGES = 50_000
MAX_OPTIONS = 2_000_000  # phrase pairs that match one sentence or lattice


class NeureoError(Exception):
    """Reports bad usage or bad input, with its cause and remedy. The command line prints it and exits with 2."""


class InputError(NeureoError):
    """Reports a fault in a file. `path` is None or `-` for standard input; `line`, from 1, is None for the whole."""

    def __init__(self, path: str | PathLike[str] | None, line: int | None, cause: str, remedy: str) -> None:
        super().__init__(path, line, cause, remedy)
        self.path, self.line, self.cause, self.remedy = path, line, cause, remedy

    def __str__(self) -> str:
        file = "standard input" if self.path is None or str(self.path) == "-" else str(self.path)
        place = file if self.line is None else f"{file}, line {self.line}"
        return f"{place}: {self.cause}. {self.remedy}."
