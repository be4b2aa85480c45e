"""The kernels of a `PrefixTree`: its nodes, and all of the joint model's step on a CPU but two matrix products.

`JointHeads` has the same formulas in PyTorch.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from neureo.core.kernels import lean_helper, lean_kernel, mix, record_type
from neureo.waw.networks.joint import FIRST_GAP, LONGEST_JUMP, MOST_UNCOVERED, NONE_UNCOVERED

if TYPE_CHECKING:
    from neureo.features.joint.words import Context


CLOSED, _OPENING = -1, -2  # in place of a row

# `level` counts the ancestors that the same call opens.
NODE = record_type(parent="i4", token="i4", input="i4", row="i4", level="i4")
STEP = record_type(owner="i4", node="i4", token="i4")  # a token that a hypothesis emits after a node

_ZERO, _HALF = np.float32(0), np.float32(0.5)
_SATURATED = np.float32(8)  # tanh is 1 from here on, as far as 32 bits tell


@lean_kernel
def descend(
    nodes: np.ndarray,
    node_count: int,
    children: np.ndarray,
    tokens: np.ndarray,
    first_end_token: int,
    at: np.ndarray,
    firsts: np.ndarray,
    counts: np.ndarray,
    is_last: np.ndarray,
    steps: np.ndarray,
    opened: np.ndarray,
) -> tuple[int, int]:
    """Move each of `at` down its tokens, and list the steps. Return the counts of nodes and of those to be opened."""
    step_count = opened_count = 0
    for owner in range(len(at)):
        for offset in range(counts[owner] + is_last[owner]):
            node, step, is_word = nodes[at[owner]], steps[step_count], offset < counts[owner]
            if node.row == CLOSED:
                waits = node.parent >= 0 and nodes[node.parent].row == _OPENING
                node.row, node.level = _OPENING, nodes[node.parent].level + 1 if waits else 0
                opened[opened_count] = at[owner]
                opened_count += 1
            step.owner, step.node = owner, at[owner]
            step.token = firsts[owner] + offset if is_word else first_end_token + node.input
            step_count += 1
            if is_word:
                place = _place_of(nodes, children, tokens, step.node, step.token)
                if children[place] < 0:
                    child, children[place] = nodes[node_count], node_count
                    child.parent, child.token, child.input, child.row = step.node, step.token, node.input, CLOSED
                    node_count += 1
                at[owner] = children[place]
    return node_count, opened_count


@lean_kernel
def index_children(nodes: np.ndarray, children: np.ndarray, tokens: np.ndarray) -> None:
    """Fill an empty hash table with the nodes, by their parents and tokens."""
    for number in range(len(nodes)):
        if nodes[number].parent >= 0:
            children[_place_of(nodes, children, tokens, nodes[number].parent, nodes[number].token)] = number


@lean_helper
def _place_of(nodes: np.ndarray, children: np.ndarray, tokens: np.ndarray, parent: int, token: int) -> int:
    """Return where the hash table has, or would have, the child with this token's word and slot."""
    word, slot, mask = tokens[token, 0], tokens[token, 1], len(children) - 1
    place = np.int64(mix(mix(np.uint64(parent), word << 32), slot) >> np.uint64(32)) & mask
    while children[place] >= 0:
        child = nodes[children[place]]
        if child.parent == parent and tokens[child.token, 0] == word and tokens[child.token, 1] == slot:
            break
        place = (place + 1) & mask
    return int(place)


class ContextArrays(NamedTuple):
    """The parts of a `Context`, as arrays."""

    tokens: np.ndarray
    lengths: np.ndarray
    keys: np.ndarray  # [input, key, position], so that loops over positions are vectorised
    slot_gates: np.ndarray
    slot_joint: np.ndarray
    word_gates: np.ndarray
    word_vectors: np.ndarray
    word_biases: np.ndarray
    copy_vectors: np.ndarray
    copy_biases: np.ndarray

    @classmethod
    def of(cls, context: "Context") -> "ContextArrays":
        source, words, copy = context.source, context.words, context.copy
        parts = (
            context.tokens, context.lengths, context.keys.mT, source.gates, source.joint,
            words.gates, words.joint_vectors, words.joint_biases, copy.joint_vectors, copy.joint_biases,
        )  # fmt: skip
        return cls(*(np.ascontiguousarray(part.detach().numpy()) for part in parts))


class Memories(NamedTuple):
    """What the decoder knows after a prefix, each [row, ...]."""

    hidden: np.ndarray
    cell: np.ndarray
    joint: np.ndarray  # the joint head's part of the readout
    nexts: np.ndarray  # the log probability of each position
    covered: np.ndarray

    @classmethod
    def empty(cls, rows: int, width: int, joint_size: int, positions: int) -> "Memories":
        hidden, cell, joint, nexts = (np.empty((rows, n), np.float32) for n in (width, width, joint_size, positions))
        return cls(hidden, cell, joint, nexts, np.empty((rows, positions), bool))

    def reused(self, positions: int) -> "Memories":
        """Return the same large arrays, for sentences of another length."""
        shape = len(self.hidden), positions
        return self._replace(nexts=np.empty(shape, np.float32), covered=np.empty(shape, bool))

    def grown(self, used: int, rows: int) -> "Memories":
        grown = Memories(*(np.empty((rows, part.shape[1]), part.dtype) for part in self))
        for new, old in zip(grown, self, strict=True):
            new[:used] = old[:used]
        return grown


@lean_kernel
def fill_cells(
    tables: ContextArrays,
    memories: Memories,
    first_row: int,
    parents: np.ndarray,
    tokens: np.ndarray,
    products: np.ndarray,
    gates: np.ndarray,
) -> None:
    """Take one step of the LSTM for each token. `gates` is scratch.

    `products` is what the parents' states add to the gates, with a row for each run of tokens with the same parent.
    """
    width, run = memories.cell.shape[1], -1
    for index in range(len(tokens)):
        run += index == 0 or parents[index] != parents[index - 1]
        token, of_parent = tables.tokens[tokens[index]], products[run]
        of_word, of_slot = tables.word_gates[token[0]], tables.slot_gates[token[1]]
        for unit in range(4 * width):
            gates[unit] = of_parent[unit] + of_word[unit] + of_slot[unit]
        admit, keep, candidate, emit = gates, gates[width:], gates[2 * width :], gates[3 * width :]
        old, cell = memories.cell[parents[index]], memories.cell[first_row + index]
        hidden = memories.hidden[first_row + index]
        for unit in range(width):
            cell[unit] = _sigmoid(keep[unit]) * old[unit] + _sigmoid(admit[unit]) * _tanh(candidate[unit])
        for unit in range(width):
            hidden[unit] = _sigmoid(emit[unit]) * _tanh(cell[unit])


@lean_kernel
def fill_nexts(
    tables: ContextArrays,
    memories: Memories,
    first_row: int,
    parents: np.ndarray,
    tokens: np.ndarray,
    inputs: np.ndarray,
    readouts: np.ndarray,
) -> None:
    """Fill in all that follows from the readouts [row, (joint, query, biases)] of new rows."""
    joint_size, key_size = memories.joint.shape[1], tables.keys.shape[1]
    for index in range(len(tokens)):
        row, readout, last = first_row + index, readouts[index], tables.tokens[tokens[index], 2]
        joint, count = memories.joint[row], tables.lengths[inputs[index]] + 1
        for unit in range(joint_size):
            joint[unit] = readout[unit]
        logits, covered = memories.nexts[row, :count], memories.covered[row, :count]
        for position in range(count):
            covered[position] = memories.covered[parents[index], position] or position == last
        _fill_biases(readout[joint_size + key_size :], last, covered, logits)
        for unit in range(key_size):
            query, keys = readout[joint_size + unit], tables.keys[inputs[index], unit]
            for position in range(count):
                logits[position] += query * keys[position]
        _log_softmax(logits)


@lean_kernel
def score_steps(
    tables: ContextArrays, memories: Memories, steps: np.ndarray, rows: np.ndarray, scores: np.ndarray
) -> None:
    """Add each step's scores, after its row, to its owner's."""
    for index in range(len(steps)):
        step, row = steps[index], rows[index]
        word, slot, position, is_copy = tables.tokens[step.token]
        readout, tied = memories.joint[row], tables.slot_joint[slot]
        score = _meet(readout, tied, tables.word_vectors[word]) + tables.word_biases[word]
        if is_copy:
            score = np.logaddexp(score, _meet(readout, tied, tables.copy_vectors[0]) + tables.copy_biases[0])
        scores[step.owner, 0] += _ZERO if score > 0 else score
        scores[step.owner, 1] += memories.nexts[row, position]


@lean_helper
def _meet(readout: np.ndarray, tied: np.ndarray, vector: np.ndarray) -> np.float32:
    """Return the joint head's product, in four sums that need not wait for each other. Four divides the size."""
    first = second = third = fourth = _ZERO
    for quarter in range(len(vector) // 4):
        unit = 4 * quarter
        first += max(readout[unit] + tied[unit], _ZERO) * vector[unit]
        second += max(readout[unit + 1] + tied[unit + 1], _ZERO) * vector[unit + 1]
        third += max(readout[unit + 2] + tied[unit + 2], _ZERO) * vector[unit + 2]
        fourth += max(readout[unit + 3] + tied[unit + 3], _ZERO) * vector[unit + 3]
    return (first + second) + (third + fourth)


@lean_helper
def _fill_biases(biases: np.ndarray, last: int, covered: np.ndarray, logits: np.ndarray) -> None:
    open_so_far = open_to_last = 0
    for position in range(last + 1):
        open_to_last += not covered[position]
    for position in range(len(logits)):
        jump, is_open = position - last, not covered[position]
        open_so_far += is_open
        reached = (open_so_far - open_to_last - (jump < 0)) * is_open
        logits[position] = (
            biases[max(min(jump, LONGEST_JUMP), -LONGEST_JUMP) + LONGEST_JUMP]
            + biases[max(min(reached, MOST_UNCOVERED), -MOST_UNCOVERED) + NONE_UNCOVERED]
            + (biases[FIRST_GAP] if is_open and open_so_far == 1 else _ZERO)
        )


@lean_helper
def _log_softmax(logits: np.ndarray) -> None:
    best, total = logits[0], _ZERO
    for position in range(len(logits)):
        best = max(best, logits[position])
    for position in range(len(logits)):
        total += np.exp(logits[position] - best)
    normalizer = best + np.log(total)
    for position in range(len(logits)):
        logits[position] -= normalizer


def _lambert_fraction(depth: int) -> list[tuple[np.float32, ...]]:
    """Return tanh(x) / x = 1 / (1 + x² / (3 + x² / (5 + ...))) as two polynomials in x², highest power first."""
    above, below = Polynomial([0.0]), Polynomial([1.0])
    for odd in range(2 * depth - 1, 0, -2):
        above, below = below, odd * below + Polynomial([0, 1]) * above
    return [tuple((part.coef[::-1] / below.coef[0]).astype(np.float32)) for part in (above, below)]


_ABOVE, _BELOW = _lambert_fraction(15)


@lean_helper
def _tanh(value: np.float32) -> np.float32:
    """Compute tanh by arithmetic alone, which is vectorised where a call of the library's is not."""
    value = _SATURATED if value > _SATURATED else -_SATURATED if value < -_SATURATED else value
    square, above, below = value * value, _ZERO, _ZERO
    for power in range(len(_ABOVE)):
        above, below = above * square + _ABOVE[power], below * square + _BELOW[power]
    return value * above / below


@lean_helper
def _sigmoid(value: np.float32) -> np.float32:
    return _HALF + _HALF * _tanh(_HALF * value)
