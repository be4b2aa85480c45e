"""Forward-backward for one direction of an HMM aligner (Vogel et al. 1996).

Each word of one side (a step) picks a word of the other side (a state) or the empty word, which keeps the position
for the next jump. Jumps up to `REACH` have a weight each and all longer ones share one, so a sentence pair costs time
in proportion to the product of its lengths. Positions count from 1 here: 0 is the start, and the last one the end.
"""

import numpy as np

from neureo.kernels import helper, kernel

REACH = 7
FAR = 2 * REACH + 1  # the index of the long jumps' weight; a jump of d words has index d + REACH


@kernel
def to_posteriors(scores: np.ndarray, empty: np.ndarray, jumps: np.ndarray, jump_counts: np.ndarray) -> None:
    """Turn [step, state] emission scores into posteriors, in place, and add the expected jumps to their counts.

    `empty` is each step's score for the empty word.
    """
    steps, states = scores.shape
    size = states + 2
    # `padded` has REACH zeros on each side, so that every position has the same window of short jumps.
    padded, moved, shares = np.zeros(size + FAR), np.zeros(size), np.zeros(size)
    outgoing, incoming = np.zeros(FAR), np.zeros(FAR)  # what a short jump weighs more than a long one
    for jump in range(FAR):
        outgoing[jump] = incoming[FAR - 1 - jump] = jumps[jump] - jumps[FAR]
    for position in range(1, size):
        padded[REACH + position] = 1
    _jump(padded, outgoing, jumps[FAR], shares)
    for position in range(size):
        shares[position] = 1 / shares[position]  # makes the jumps out of each position sum to 1

    standing = np.zeros((steps + 1, size))  # before each step, whether a word or the empty word led there
    arriving = np.zeros((steps, size))  # at each step, by a word
    scales = np.zeros(steps)
    standing[0, 0] = 1
    for step in range(steps):
        for position in range(size):
            padded[REACH + position] = standing[step, position] * shares[position]
        _jump(padded, incoming, jumps[FAR], moved)
        total = empty[step]
        for state in range(states):
            arriving[step, state + 1] = moved[state + 1] * scores[step, state]
            total += arriving[step, state + 1]
        scales[step] = scale = 1 / total
        for position in range(size):
            standing[step + 1, position] = (arriving[step, position] + empty[step] * standing[step, position]) * scale

    rest = _to_end(standing[steps], shares, jumps, jump_counts)  # the chance of what follows, from each position
    traffic = np.zeros(FAR + 1)
    padded[REACH] = all_jumps = 0.0
    for step in range(steps - 1, -1, -1):
        scale = scales[step]
        for state in range(states):
            padded[REACH + state + 1] = scores[step, state] * rest[state + 1] * scale
            scores[step, state] = arriving[step, state + 1] * rest[state + 1] * scale
            all_jumps += scores[step, state]
        _jump(padded, outgoing, jumps[FAR], moved)
        for position in range(size):
            leaving = standing[step, position] * shares[position]
            for jump in range(FAR + 1):  # one more than needed makes whole vectors
                traffic[jump] += leaving * padded[position + jump]
            rest[position] = moved[position] * shares[position] + empty[step] * scale * rest[position]
    jump_counts[FAR] += all_jumps
    for jump in range(FAR):
        jump_counts[jump] += traffic[jump] * jumps[jump]
        jump_counts[FAR] -= traffic[jump] * jumps[jump]


@helper
def _jump(padded: np.ndarray, window: np.ndarray, far: float, moved: np.ndarray) -> None:
    """Multiply by the matrix of jump weights, which is a constant plus a band."""
    total = 0.0
    for position in range(len(moved)):
        total += padded[REACH + position]
    for position in range(len(moved)):
        mass = total * far
        for jump in range(FAR):
            mass += window[jump] * padded[position + jump]
        moved[position] = mass


@helper
def _to_end(standing: np.ndarray, shares: np.ndarray, jumps: np.ndarray, jump_counts: np.ndarray) -> np.ndarray:
    """The last jump from each position, scaled so that posteriors sum to 1."""
    rest, total = np.zeros(len(shares)), 0.0
    for position in range(len(rest)):
        rest[position] = jumps[min(REACH + len(rest) - 1 - position, FAR)] * shares[position]
        total += rest[position] * standing[position]
    for position in range(len(rest)):
        rest[position] /= total
        jump_counts[min(REACH + len(rest) - 1 - position, FAR)] += rest[position] * standing[position]
    return rest
