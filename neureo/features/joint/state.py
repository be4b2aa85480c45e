"""Scores the joint model's two heads with decoder state: by a prefix tree on a CPU, and in rounds on a GPU."""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from neureo.features.joint.kernels import (
    CLOSED,
    NODE,
    STEP,
    ContextArrays,
    Memories,
    descend,
    fill_cells,
    fill_nexts,
    index_children,
    score_steps,
)
from neureo.features.joint.words import Context, WordHeads, log_prob, make_context
from neureo.features.kinds import Host, Training
from neureo.features.neural import NeuralState, State
from neureo.features.options import Options
from neureo.waw.networks.joint import JointHeads
from neureo.waw.networks.layers import Product

_ROWS_PER_SLOT = 32  # room to begin with; pages that are never written cost nothing
_BLOCK = 128  # rows whose gates stay in the cache


class PrefixTree:
    """Runs the heads on a CPU, where the LSTM takes its costly step once for each prefix that is ever continued.

    Hypotheses that spell the same words with the same ties share a node, whatever their phrases, and a state is just
    that node's number. A node is opened, which gives it a row of `Memories`, when a word is first scored after it. Node
    n is the start of input n, and row 0 is the LSTM's state before any start.
    """

    working_bytes = 2**13

    def __init__(self, heads: JointHeads, context: Context, spare: list[Memories]) -> None:
        """`spare` has the memory of earlier trees, and gets this one's. Fresh pages would cost a sixth of the time."""
        self.context, self._tables = context, ContextArrays.of(context)
        self._recur = Product(heads.decoder.get_parameter("weight_hh_l0"))
        self._read_out = Product(heads.readout.weight, heads.readout.bias)
        self._gates = np.empty(4 * heads.decoder.hidden_size, np.float32)
        inputs, positions, _ = context.keys.shape
        rows = _ROWS_PER_SLOT * len(context.source.gates)
        try:
            memories = spare.pop().reused(positions)
        except IndexError:
            memories = Memories.empty(rows, heads.decoder.hidden_size, context.source.joint.shape[1], positions)
        self._memories, self._spare = memories, spare
        for part in self._memories:
            part[0] = 0
        self._nodes, self._children = np.zeros(inputs, NODE), np.empty(0, np.int32)
        self._nodes["token"] = self._nodes["input"] = np.arange(inputs)
        self._nodes["parent"], self._nodes["row"] = -1, CLOSED
        self._node_count, self._row_count = inputs, 1

    def __del__(self) -> None:
        self._spare.append(self._memories)

    def start(self) -> State:
        return (torch.arange(len(self.context.lengths)),)

    def walk(self, state: State, source: Tensor, first: Tensor, count: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        """Return the scores [row, (joint, next)] of `count` tokens from the `first` on, and the state after them."""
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
        """Run the LSTM for these nodes, parents before children. Siblings share their parent's matrix product."""
        nodes, memories, first = self._nodes, self._memories, self._row_count
        opened = opened[np.lexsort((nodes["parent"][opened], nodes["level"][opened]))]
        self._row_count += len(opened)
        nodes["row"][opened] = np.arange(first, self._row_count)
        new = nodes.take(opened)
        parents = np.where(new["parent"] < 0, 0, nodes["row"][new["parent"]])
        tokens, inputs = new["token"].copy(), new["input"].copy()
        is_eldest = np.diff(parents, prepend=-1) != 0
        for level in pairwise([0, *np.bincount(new["level"]).cumsum().tolist()]):
            for start, end in _blocks(*level):
                is_eldest[start:end][:1], part = True, slice(start, end)
                products = self._recur(memories.hidden[parents[part][is_eldest[part]]])
                fill_cells(self._tables, memories, first + start, parents[part], tokens[part], products, self._gates)
        for start, end in _blocks(0, len(opened)):
            readouts, part = self._read_out(memories.hidden[first + start : first + end]), slice(start, end)
            fill_nexts(self._tables, memories, first + start, parents[part], tokens[part], inputs[part], readouts)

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


class StateHeads(NeuralState):
    """Scores what the decoder's state gains: the joint head over the word head, and the next head over the WaW head.

    So a search that leaves these out still has the stateless heads, at their full weight.
    """

    start_weights = (0.06, 0.04)

    def __init__(self, words: WordHeads) -> None:
        super().__init__()
        self._words = words
        self._spare: list[Memories] = []

    def fit(self, training: Training, folder: Path) -> None:
        """Save nothing, since the parameters are the WaW model's."""

    def load(self, folder: Path, host: Host) -> None:
        self.device = self._words.model.device

    def start(self, options: Options) -> tuple["PrefixTree | Rounds", State]:
        heads = self._words.model.heads
        context = make_context(heads, self._words.read(options), options)
        walker = PrefixTree(heads, context, self._spare) if self.device.type == "cpu" else Rounds.of(heads, context)
        return walker, (*walker.start(), torch.zeros_like(context.lengths))

    def as_tables(self, walker: "PrefixTree | Rounds", state: State) -> tuple["Rounds", State]:
        rounds = Rounds.of(self._words.model.heads, walker.context)
        return rounds, (*rounds.start(), state[-1])

    def advance(
        self, walker: "PrefixTree | Rounds", state: State, option: Tensor, is_last: Tensor
    ) -> tuple[Tensor, State]:
        context, (*memory, waw_row) = walker.context, state
        source, first, count, entry, next_waw_row = context.options[option].unbind(1)
        scores, after = walker.walk(tuple(memory), source, first, count, is_last)
        word, inner_waw = context.paid[option].unbind(1)
        paid = torch.stack([word, inner_waw + context.pair_scores[source, waw_row, entry]], 1)
        return (scores - paid) * context.is_scored[source], (*after, next_waw_row)

    def working_bytes(self, walker: "PrefixTree | Rounds", state: State) -> int:
        return walker.working_bytes


class Rounds(NamedTuple):
    """Runs the heads on a GPU. Choosing rows would wait for the device, so all take as many rounds as the longest.

    Only the LSTM runs round by round; the heads then score all rounds at once. A hypothesis keeps the LSTM's state
    from before its last word, which saves a round.
    """

    heads: JointHeads
    context: Context
    scales: Tensor  # [gate unit]: one sigmoid serves all four gates, since tanh(x) = 2 sigmoid(2x) - 1
    recurrence: Tensor  # [unit, gate unit], scaled likewise
    end_tokens: Tensor  # [input, 1]

    @classmethod
    def of(cls, heads: JointHeads, context: Context) -> "Rounds":
        device, inputs = context.keys.device, len(context.keys)
        scales = torch.tensor([1, 1, 2, 1]).repeat_interleave(heads.decoder.hidden_size).to(device)
        recurrence = heads.decoder.get_parameter("weight_hh_l0").T * scales
        return cls(heads, context, scales, recurrence, torch.arange(inputs, 2 * inputs, device=device)[:, None])

    @property
    def working_bytes(self) -> int:
        _, positions, key_size = self.context.keys.shape
        each_round = 4 * (16 * self.heads.decoder.hidden_size + 16 * positions)
        return (self.context.longest + 1) * each_round + 4 * positions * key_size

    def start(self) -> State:
        inputs, positions, _ = self.context.keys.shape
        zeros = self.context.keys.new_zeros(inputs, 2, self.heads.decoder.hidden_size)
        return self.end_tokens[:, 0] - inputs, zeros, zeros.new_zeros(inputs, positions, dtype=torch.bool)

    def walk(self, state: State, source: Tensor, first: Tensor, count: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        """Return the scores [row, (joint, next)] of `count` tokens from the `first` on, and the state after them."""
        heads, context, (unread, memory, covered) = self.heads, self.context, state
        words, slots, copy, count = context.words, context.source, context.copy, count[:, None]
        rounds, positions = (torch.arange(n, device=count.device) for n in (context.longest + 1, covered.shape[1]))
        tokens = torch.where(rounds < count, first[:, None] + rounds, self.end_tokens[source])
        read = torch.cat([unread[:, None], tokens[:, :-1]], 1)  # [row, round]

        word, slot, last, _ = context.tokens[read].unbind(2)
        memories = self._recur(words.gates[word] + slots.gates[slot], memory)
        prefix = heads.prefix(memories[:, 1:, 0])
        covered = covered[:, None] | (positions == last[..., None]).cummax(1).values
        nexts = heads.next_scores(prefix, context.keys[source], last, covered, context.lengths[source])

        word, slot, position, is_copy = context.tokens[tokens].unbind(2)
        mixed = (slots.joint[slot] + prefix.joint).relu_()
        own = torch.linalg.vecdot(mixed, words.joint_vectors[word]) + words.joint_biases[word]
        joint = log_prob(own, mixed @ copy.joint_vectors[0] + copy.joint_biases, is_copy > 0)
        scores = torch.cat([joint[..., None], nexts.gather(2, position[..., None])], 2)
        is_real = rounds < count + is_last[:, None]
        place = torch.arange(len(count), device=count.device), count[:, 0]
        return (scores * is_real[..., None]).sum(1), (read[place], memories[place], covered[place])

    def _recur(self, inputs: Tensor, memory: Tensor) -> Tensor:
        """Do `JointHeads.advance` for each round in few operations. Return [row, 1 + round, (hidden, cell), unit]."""
        parts = [*memory.unbind(1)]
        for gates in (inputs * self.scales).unbind(1):
            hidden, cell = parts[-2:]
            admit, keep, candidate, emit = torch.addmm(gates, hidden, self.recurrence).sigmoid_().chunk(4, 1)
            cell = torch.addcmul(keep * cell - admit, admit, candidate, value=2)
            parts += [emit * cell.tanh(), cell]
        return torch.stack(parts, 1).unflatten(1, (-1, 2))
