"""Reads and writes PLF, Moses' lattice format: one tuple per node, of edges `('word', weight, nodes to skip)`."""

import math
import re
from pathlib import Path

from neureo.core.errors import InputError
from neureo.data.reader import read_lines
from neureo.lattice.graph import EPSILON, Edge, Lattice, LatticeFault, check_size, checked_lattice
from neureo.lattice.settings import PlfWeights
from neureo.text.escapes import escape, unescape

_EPSILON_WORD = "*EPS*"
_LOG_OF_ZERO = -100.0  # as in Moses
_LOWEST_WRITTEN = -85.0  # Moses reads probabilities as float32
_WORD = r"""'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+" """.strip()
_NUMBER = r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?|-inf"
# A confusion network leaves out the number of nodes to skip.
_EDGE = re.compile(rf"\(\s*+({_WORD})\s*+,\s*+({_NUMBER})\s*+(?:,\s*+(-?[0-9]{{1,9}})\s*+)?(?:,\s*+)?\)\s*+,?\s*+")
_EDGE_WITH_FEATURES = re.compile(rf"\(\s*+(?:{_WORD})(?:\s*+,[^,()]++){{3}}")
_OPEN = re.compile(r"\s*+\(\s*+")
_CLOSE = re.compile(r"\)\s*+,?\s*+")
_BACKSLASHED = re.compile(r"\\(.)")

# As an Edge, but with the weight as it is written.
_Written = tuple[int, int, str, float]


class PlfReader:
    """Reads the lines of one file, whose weights are all probabilities or all natural logs.

    Under `auto` a negative weight anywhere in the file means logs. A pipe cannot be searched ahead, so there the first
    line with a weight other than 0 decides, and a later line that proves it wrong is an error.
    """

    def __init__(self, path: Path | None, weights: PlfWeights = "auto") -> None:
        self._path = path
        self._weights = weights

    def parse(self, line: str, line_number: int) -> Lattice:
        try:
            written, final_node = _scan(line)
            if self._weights == "auto" and any(edge[3] for edge in written):
                self._weights = "log" if _has_negative(written) or self._negative_ahead() else "probability"
            return _lattice(written, final_node, logs=self._weights != "probability")
        except LatticeFault as fault:
            raise InputError(self._path, line_number, *fault.args) from None

    def _negative_ahead(self) -> bool:
        if self._path is None or not self._path.is_file():
            return False
        try:
            return any("-" in line and _has_negative(_scan(line)[0]) for line in read_lines(self._path))
        except LatticeFault:
            return False  # reported when the reading gets to that line


def format_plf(lattice: Lattice) -> str:
    """Writes a lattice as a line of PLF, with probabilities as weights and with Moses' escapes."""
    nodes = [""] * lattice.final_node
    columns = lattice.starts.tolist(), lattice.ends.tolist(), lattice.words, lattice.log_weights.tolist()
    for start, end, word, log_weight in zip(*columns, strict=True):
        text = "\\" + word if word == _EPSILON_WORD else escape(word).replace("\\", "\\\\")
        probability = math.exp(min(max(log_weight, _LOWEST_WRITTEN), -_LOWEST_WRITTEN))
        nodes[start] += f"('{text}',{float(f'{probability:.7g}')},{end - start}),"
    return "(" + "".join(f"({node})," for node in nodes) + ")"


def _scan(line: str) -> tuple[list[_Written], int]:
    """Returns a line's edges and its final node. The nesting is fixed, so two loops do, and no input can recurse."""
    edges: list[_Written] = []
    if not line.strip():
        return edges, 0
    node, at = 0, _expect(_OPEN, line, 0)
    while opened := _OPEN.match(line, at):
        at = opened.end()
        while edge := _EDGE.match(line, at):
            edges.append((node, node + int(edge[3] or 1), _word(edge[1][1:-1]), float(edge[2])))
            at = edge.end()
            check_size(node, len(edges))
        node, at = node + 1, _expect(_CLOSE, line, at)
        check_size(node, len(edges))
    if (at := _expect(_CLOSE, line, at)) < len(line):
        raise LatticeFault(f"text follows the lattice, at column {at + 1}", "Give one lattice per line")
    return edges, node


def _expect(bracket: re.Pattern[str], line: str, at: int) -> int:
    if found := bracket.match(line, at):
        return found.end()
    if at and ")" not in line[at:]:
        raise LatticeFault("the lattice is cut off before its last bracket", "Give each lattice whole, on one line")
    if _EDGE_WITH_FEATURES.match(line, at):
        raise LatticeFault(f"the edge at column {at + 1} has several weights", "Combine them into one")
    raise LatticeFault(
        f"{line[at : at + 30]!r} at column {at + 1} is not PLF", "Write lattices as in ((('a',0.5,1),('b',0.5,1),),)"
    )


def _word(quoted: str) -> str:
    if quoted == _EPSILON_WORD:
        return EPSILON
    return unescape(_BACKSLASHED.sub(r"\1", quoted) if "\\" in quoted else quoted)


def _has_negative(written: list[_Written]) -> bool:
    return any(edge[3] < 0 for edge in written)


def _lattice(written: list[_Written], final_node: int, logs: bool) -> Lattice:
    if not logs and _has_negative(written):
        cause = "has a negative weight, but the weights are being read as probabilities"
        raise LatticeFault(cause, "If they are logs, say so with --plf-weights log")
    edges = [Edge(start, end, word, _log_weight(weight, logs)) for start, end, word, weight in written]
    return checked_lattice(edges, final_node)


def _log_weight(weight: float, logs: bool) -> float:
    if logs:
        return _LOG_OF_ZERO if weight == -math.inf else weight
    return max(math.log(weight), _LOG_OF_ZERO) if weight else _LOG_OF_ZERO
