"""The path through a sentence's moves that its links favour."""

from collections.abc import Sequence

import numpy as np

from neureo.lattice.moves import Move


def least_crossing_moves(length: int, moves: Sequence[Move], links: np.ndarray) -> list[Move]:
    """The moves, none overlapping, that leave the fewest pairs of aligned words out of the target's order."""
    if not moves:
        return []
    counts = np.bincount(links[:, 0], minlength=length)
    targets = np.bincount(links[:, 0], links[:, 1], minlength=length) / np.maximum(counts, 1)
    means = {word: mean for word, mean in enumerate(targets.tolist()) if counts[word]}
    # A move changes only pairs within its own words, so the gains of separate moves add up.
    best: list[tuple[int, list[Move]]] = [(0, [])]  # for each number of words from the start
    for move in sorted(moves, key=lambda move: move.end):
        best += best[-1:] * (move.end + 1 - len(best))
        gain, earlier = best[move.start]
        if (gain := gain + _pairs_mended(move, means)) > best[move.end][0]:
            best[move.end] = gain, [*earlier, move]
    return best[-1][1]


def _pairs_mended(move: Move, means: dict[int, float]) -> int:
    aligned = [(word, means[word]) for word in move.order if word in means]
    return sum(
        (mean < later_mean) - (mean > later_mean)
        for index, (word, mean) in enumerate(aligned)
        for later, later_mean in aligned[index + 1 :]
        if later < word
    )
