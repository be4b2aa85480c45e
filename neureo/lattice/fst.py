"""Writes lattices in OpenFst's text form, which k2 and Kaldi read too.

Labels are numbers, since k2 takes no symbols. An arc reads its word's position in the sentence, from 1, and writes the
word's number in a symbol table. Label 0 is epsilon in both, and does not occur.
"""

from collections import defaultdict
from itertools import count
from pathlib import Path

from neureo.core.storage import write_text
from neureo.lattice.graph import Lattice
from neureo.text.escapes import escape

_EPSILON = "<eps>"


class FstWriter:
    """Formats reordering lattices, and numbers their words in the order of their first appearance."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = defaultdict(count(1).__next__)

    def format(self, lattice: Lattice) -> str:
        """Returns a line for each arc and one for the final state. A weight is a cost: the negative natural log."""
        assert lattice.positions is not None, "a built lattice keeps its positions"
        words = [self._numbers[escape(word) if word == _EPSILON else word] for word in lattice.words]
        costs = map(str, 0 - lattice.log_weights)
        arcs = zip(lattice.starts, lattice.ends, lattice.positions + 1, words, costs, strict=True)
        return "".join("\t".join(map(str, arc)) + "\n" for arc in arcs) + f"{lattice.final_node}\n"

    def save_symbols(self, path: Path) -> None:
        """Writes the symbol table of all words so far."""
        with write_text(path) as file:
            file.writelines(f"{word}\t{number}\n" for word, number in {_EPSILON: 0, **self._numbers}.items())
