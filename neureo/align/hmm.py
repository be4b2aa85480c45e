"""Forward-backward for one direction of an HMM aligner (Vogel et al. 1996).

Each word of one side (a step) picks a word of the other side (a state) or the empty word, which keeps the position
for the next jump. Jumps up to `REACH` have a weight each, and the longer ones share one in each direction, so a
sentence pair costs time in proportion to the product of its lengths. Positions count from 1 here: 0 is the start, and
the last one the end.
"""

from typing import NamedTuple

import numpy as np

from neureo.core.kernels import helper, kernel

REACH = 7
STAY = REACH + 1  # a jump of d words has the index STAY + d, and longer ones the first or the last
JUMPS = 2 * STAY + 1
_BACK, _AHEAD = 0, JUMPS - 1


class Jumps(NamedTuple):
    """Weights or counts of the jumps in one sentence pair."""

    leaving: np.ndarray  # [jump, position] by the position that is left; the start and the states
    taking: np.ndarray  # [jump, step] by the step that takes it; as a weight, a factor on the other


@kernel
def to_posteriors(scores: np.ndarray, empty: np.ndarray, weights: Jumps, counts: Jumps) -> None:
    """Turn [step, state] emission scores into posteriors, in place, and add the expected jumps to their counts.

    `empty` is each step's score for the empty word.
    """
    steps, states = scores.shape
    size = states + 1
    chances = _chances(weights.leaving)
    # Rows have STAY zeros on each side, so that every position has the same window of jumps.
    moved, sums = np.zeros(size + 2 * STAY), np.zeros((2, size + 2 * STAY))
    standing = np.zeros((steps + 1, size))  # before each step, whether a word or the empty word led there
    arriving = np.zeros((steps, size))  # at each step, by a word
    scales = np.zeros(steps)
    standing[0, 0] = 1
    for step in range(steps):
        _jump_from(standing[step], chances, weights.taking[:, step], moved)
        total = empty[step]
        for state in range(states):
            arriving[step, state + 1] = moved[STAY + state + 1] * scores[step, state]
            total += arriving[step, state + 1]
        scales[step] = scale = 1 / total
        for position in range(size):
            standing[step + 1, position] = (arriving[step, position] + empty[step] * standing[step, position]) * scale

    rest = _to_end(standing[steps], chances, counts.leaving)  # the chance of what follows, from each position
    landing, traffic = np.zeros(size + 2 * STAY), np.zeros(size)
    for step in range(steps - 1, -1, -1):
        scale, here = scales[step], standing[step]
        for state in range(states):
            landing[STAY + state + 1] = scores[step, state] * rest[state + 1] * scale
            scores[step, state] = arriving[step, state + 1] * rest[state + 1] * scale
        for position in range(size):
            rest[position] *= empty[step] * scale
        _running_sums(landing, sums)
        for jump in range(JUMPS):
            ahead = (sums[0] if jump == _BACK else sums[1] if jump == _AHEAD else landing)[jump:]
            factor, chance, left = weights.taking[jump, step], chances[jump], counts.leaving[jump]
            for position in range(size):
                onward = factor * chance[position] * ahead[position]
                rest[position] += onward
                traffic[position] = onward * here[position]
                left[position] += traffic[position]
            counts.taking[jump, step] += _total(traffic)


@helper
def _index(distance: int) -> int:
    return STAY + max(min(distance, STAY), -STAY)


@helper
def _chances(weights: np.ndarray) -> np.ndarray:
    """Scale the weights so that the jumps out of each position, to a state or to the end, sum to 1."""
    chances, end = np.empty_like(weights), weights.shape[1]
    for position in range(end):
        total = weights[_BACK, position] * max(position - STAY, 0)
        total += weights[_AHEAD, position] * max(end - position - REACH, 0)
        for landing in range(max(position - REACH, 1), min(position + REACH, end) + 1):
            total += weights[STAY + landing - position, position]
        for jump in range(JUMPS):
            chances[jump, position] = weights[jump, position] / total
    return chances


@helper
def _jump_from(standing: np.ndarray, chances: np.ndarray, factors: np.ndarray, moved: np.ndarray) -> None:
    """Multiply by the matrix of jumps, which is a band between two triangles."""
    size, back, ahead = len(standing), 0.0, 0.0
    moved[:] = 0
    for position in range(size - STAY):
        ahead += standing[position] * chances[_AHEAD, position]
        moved[position + 2 * STAY] += ahead * factors[_AHEAD]
        mirrored = size - 1 - position
        back += standing[mirrored] * chances[_BACK, mirrored]
        moved[mirrored] += back * factors[_BACK]
    for jump in range(1, JUMPS - 1):
        factor, chance, reached = factors[jump], chances[jump], moved[jump:]
        for position in range(size):
            reached[position] += factor * chance[position] * standing[position]


@helper
def _running_sums(values: np.ndarray, sums: np.ndarray) -> None:
    """The sums up to each value, and from each value on."""
    before, after = 0.0, 0.0
    for index in range(len(values)):
        mirrored = len(values) - 1 - index
        before += values[index]
        after += values[mirrored]
        sums[0, index], sums[1, mirrored] = before, after


@helper
def _total(values: np.ndarray) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@helper
def _to_end(standing: np.ndarray, chances: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The last jump from each position, scaled so that posteriors sum to 1."""
    end = len(standing)
    rest, total = np.zeros(end), 0.0
    for position in range(end):
        rest[position] = chances[_index(end - position), position]
        total += rest[position] * standing[position]
    for position in range(end):
        rest[position] /= total
        counts[_index(end - position), position] += rest[position] * standing[position]
    return rest
