"""The nodes of a `PrefixTree`, and the hash table that finds a node's children."""

import numpy as np

from neureo.core.kernels import lean_helper, lean_kernel, mix, record_type

CLOSED, _OPENING = -1, -2  # in place of a row

# `level` counts the ancestors that the same call opens.
NODE = record_type(parent="i4", token="i4", input="i4", row="i4", level="i4")
STEP = record_type(owner="i4", node="i4", token="i4")  # a token that a hypothesis emits after a node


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
    for number in range(len(nodes)):
        if nodes[number].parent >= 0:
            children[_place_of(nodes, children, tokens, nodes[number].parent, nodes[number].token)] = number


@lean_helper
def _place_of(nodes: np.ndarray, children: np.ndarray, tokens: np.ndarray, parent: int, token: int) -> int:
    """Where the hash table has, or would have, the child with this token's word and slot."""
    word, slot, mask = tokens[token, 0], tokens[token, 1], len(children) - 1
    place = np.int64(mix(mix(np.uint64(parent), word << 32), slot) >> np.uint64(32)) & mask
    while children[place] >= 0:
        child = nodes[children[place]]
        if child.parent == parent and tokens[child.token, 0] == word and tokens[child.token, 1] == slot:
            break
        place = (place + 1) & mask
    return int(place)
