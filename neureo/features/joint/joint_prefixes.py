"""The joint model's heads on a CPU, where the LSTM takes its costly step once for each prefix that is ever continued.

Hypotheses that spell the same words with the same ties share a node of one tree, whatever their phrases, and a state
is just that node's number. A node is opened, which gives it a row of `Memories`, when a word is first scored after it.
"""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from neureo.features.joint.joint_context import Context
from neureo.features.joint.joint_nodes import CLOSED, NODE, STEP, descend, index_children
from neureo.features.joint.kernels import ContextArrays, Memories, fill_cells, fill_nexts, score_steps
from neureo.features.neural import State
from neureo.waw.networks.joint import JointHeads
from neureo.waw.networks.products import Product

_ROWS_PER_SLOT = 32  # room to begin with; pages that are never written cost nothing
_BLOCK = 128  # rows whose gates stay in the cache


class PrefixTree:
    """Node n is the start of input n. Row 0 is the LSTM's state before any start."""

    working_bytes = 2**13

    def __init__(self, heads: JointHeads, context: Context) -> None:
        self.context, self._tables = context, ContextArrays.of(context)
        self._recur = Product(heads.decoder.get_parameter("weight_hh_l0"))
        self._read_out = Product(heads.readout.weight, heads.readout.bias)
        inputs, positions, _ = context.keys.shape
        rows = _ROWS_PER_SLOT * len(context.source.gates)
        self._memories = Memories.empty(rows, heads.decoder.hidden_size, context.source.joint.shape[1], positions)
        for part in self._memories:
            part[0] = 0
        self._nodes, self._children = np.zeros(inputs, NODE), np.empty(0, np.int32)
        self._nodes["token"] = self._nodes["input"] = np.arange(inputs)
        self._nodes["parent"], self._nodes["row"] = -1, CLOSED
        self._node_count, self._row_count = inputs, 1

    def start(self) -> State:
        return (torch.arange(len(self.context.lengths)),)

    def walk(self, state: State, source: Tensor, first: Tensor, count: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        """The scores [row, (joint, next)] of `count` tokens from the `first` on, and the state after them."""
        at, tokens, counts, ends = (np.array(part.numpy()) for part in (state[0], first, count, is_last))
        steps = np.empty(counts.sum() + ends.sum(), STEP)
        self._make_room(len(steps))
        opened = np.empty(len(steps), np.int32)
        self._node_count, opened_count = descend(
            self._nodes, self._node_count, self._children, self._tables.tokens, len(self.context.lengths),
            at, tokens, counts, ends, steps, opened,
        )  # fmt: skip
        self._open(opened[:opened_count])
        scores = np.zeros((len(at), 2), np.float32)
        score_steps(self._tables, self._memories, steps, self._nodes["row"][steps["node"]], scores)
        return torch.from_numpy(scores), (torch.from_numpy(at),)

    def _open(self, opened: np.ndarray) -> None:
        nodes, memories, first = self._nodes, self._memories, self._row_count
        opened = opened[np.argsort(nodes["level"][opened], kind="stable")]
        self._row_count += len(opened)
        nodes["row"][opened] = np.arange(first, self._row_count)
        new = nodes.take(opened)
        parents = np.where(new["parent"] < 0, 0, nodes["row"][new["parent"]])
        tokens, inputs = new["token"].copy(), new["input"].copy()
        for level in pairwise([0, *np.bincount(new["level"]).cumsum().tolist()]):
            for start, end in _blocks(*level):
                gates = self._recur(memories.hidden[parents[start:end]])
                fill_cells(self._tables, memories, first + start, parents[start:end], tokens[start:end], gates)
        for start, end in _blocks(0, len(opened)):
            outlooks, part = self._read_out(memories.hidden[first + start : first + end]), slice(start, end)
            fill_nexts(self._tables, memories, first + start, parents[part], tokens[part], inputs[part], outlooks)

    def _make_room(self, steps: int) -> None:
        if self._row_count + steps > len(self._memories.hidden):
            self._memories = self._memories.grown(self._row_count, 2 * (self._row_count + steps))
        if self._node_count + steps > len(self._nodes) or not len(self._children):
            nodes = np.empty(1 << (4 * (self._node_count + steps)).bit_length(), NODE)
            nodes[: self._node_count] = self._nodes[: self._node_count]
            self._nodes, self._children = nodes, np.full(2 * len(nodes), -1, np.int32)
            index_children(nodes[: self._node_count], self._children, self._tables.tokens)


def _blocks(start: int, end: int) -> list[tuple[int, int]]:
    return list(pairwise([*range(start, end, _BLOCK), end]))
