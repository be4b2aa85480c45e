"""The joint model's two heads with decoder state.

A hypothesis keeps the LSTM's state from before its last word, so the costly step is taken only for hypotheses that go
on. On a CPU it is also taken once for all the rows that have the same words and ties.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from neureo.features.joint_words import WordHeads, log_prob
from neureo.features.kinds import Host, Training
from neureo.features.neural import NeuralState, State
from neureo.features.options import Options
from neureo.lm.table import HASH_FACTOR
from neureo.networks.joint import Outlook, SourceParts, WordParts


class _Context(NamedTuple):
    source: SourceParts  # [slot]
    words: WordParts  # [word], with a blank one last
    copy: WordParts
    keys: Tensor  # [input, position]: those of the next head
    lengths: Tensor  # [input]
    has_positions: Tensor  # [input]
    pair_scores: Tensor  # [input, position + 1, position]
    options: Tensor  # [option, (input, first token, word count, entry, exit)]
    paid: Tensor  # [option, (word, WaW)]: what the stateless heads gave it
    # [token, (word, slot, position, is copy)]: each input's start, each input's end, then the words of the options
    tokens: Tensor
    longest: int  # the most words of one option


class _Memory(NamedTuple):
    token: Tensor  # the last, which the next three have not seen yet
    hidden: Tensor
    cell: Tensor
    covered: Tensor  # [row, position]
    history: Tensor  # a hash of all the words and ties

    def take(self, rows: Tensor) -> "_Memory":
        return _Memory(*(part.index_select(0, rows) for part in self))


class StateHeads(NeuralState):
    """What the decoder's memory gains: the joint head over the word head, and the next head over the WaW head.

    So a search that leaves these out has the stateless heads standing in for them, at their full weight.
    """

    start_weights = (0.06, 0.04)

    def __init__(self, words: WordHeads) -> None:
        super().__init__()
        self._words = words

    def fit(self, training: Training, folder: Path) -> None:
        """The parameters are the WaW model's."""

    def load(self, folder: Path, host: Host) -> None:
        self.device = self._words.model.device

    def start(self, options: Options) -> tuple[_Context, State]:
        def upload(array: np.ndarray) -> Tensor:
            return torch.from_numpy(array).to(self.device)

        reading, heads, target = self._words.read(options), self._words.model.heads, options.target
        sizes, count = np.diff(reading.first_slots), len(options.inputs)
        pair_scores = np.zeros((count, sizes.max(), sizes.max()), np.float32)
        for matrix, source in zip(pair_scores, options.inputs, strict=True):
            if source.pair_scores is not None:
                matrix[: len(source.pair_scores), : len(source.pair_scores) - 1] = source.pair_scores
        blank, end_slots = np.full(count, len(reading.words.gates)), reading.first_slots[1:] - 1
        positions = reading.slot - np.repeat(reading.first_slots[options.input], target.lengths)
        tokens = [
            (blank, end_slots, np.full(count, -1), 0 * sizes),
            (blank, end_slots, sizes - 1, 0 * sizes),
            (reading.word, reading.slot, positions, reading.is_copy),
        ]
        first_tokens = target.offsets[:-1] + 2 * count
        has_positions = [source.lattice.sentence is not None for source in options.inputs]
        context = _Context(
            reading.source,
            WordParts(*(torch.cat([part, part.new_zeros(1, *part.shape[1:])]) for part in reading.words)),
            heads.copy(),
            pad_sequence(list(reading.source.keys.split(sizes.tolist())), batch_first=True),
            upload(sizes - 1),
            upload(np.array(has_positions)),
            upload(pair_scores),
            upload(np.column_stack([options.input, first_tokens, target.lengths, options.entry, options.exit])),
            upload(np.column_stack([reading.scores[:, 0], options.inner_waw])).float(),
            upload(np.concatenate(list(map(np.column_stack, tokens)))),
            int(target.lengths.max()),
        )
        inputs, zeros = upload(np.arange(count)), reading.source.gates.new_zeros(count, heads.decoder.hidden_size)
        covered = torch.zeros(context.keys.shape[:2], dtype=torch.bool, device=self.device)
        return context, (*_Memory(inputs, zeros, zeros, covered, inputs), torch.full_like(inputs, -1))

    def advance(self, context: _Context, state: State, option: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        source, first, count, entry, exit_ = context.options[option].unbind(1)
        memory, values = _Memory(*(part.clone() for part in state[:-1])), -context.paid[option]
        values[:, 1] -= context.pair_scores[source, state[-1] + 1, entry]
        for offset in range(context.longest + 1):
            goes_on = count + is_last > offset
            token = torch.where(count > offset, first + offset, len(context.lengths) + source)
            if self.device.type != "cpu":  # choosing rows would wait for the device, so all are scored
                scores, after = self._emit(
                    context, memory, source, token, torch.arange(len(token), device=token.device)
                )
                values += scores * goes_on[:, None]
                masks = (goes_on.view(-1, *[1] * (part.dim() - 1)) for part in memory)
                memory = _Memory(*map(torch.where, masks, after, memory))
            elif len(rows := goes_on.nonzero()[:, 0]):
                _, firsts, places = np.unique(memory.history[rows].numpy(), return_index=True, return_inverse=True)
                distinct = rows[firsts]
                arguments = (memory.take(distinct), source[distinct], token[rows], torch.from_numpy(places))
                scores, after = self._emit(context, *arguments)
                values.index_add_(0, rows, scores)
                for part, new in zip(memory, after, strict=True):
                    part[rows] = new
        values[:, 1] *= context.has_positions[source]
        return values, (*memory, exit_)

    def _emit(
        self, context: _Context, memory: _Memory, source: Tensor, token: Tensor, rows: Tensor
    ) -> tuple[Tensor, _Memory]:
        """Each token after one of the rows of a memory: its scores by the two heads, and the memory after it."""
        heads, words, slots = self._words.model.heads, context.words, context.source
        word, slot, last, _ = context.tokens.index_select(0, memory.token).unbind(1)
        gates = words.gates.index_select(0, word).add_(slots.gates.index_select(0, slot))
        hidden, cell = heads.advance(gates, memory.hidden, memory.cell)
        covered = memory.covered | (torch.arange(memory.covered.shape[1], device=last.device) == last[:, None])
        outlook, keys = heads.outlook(hidden), context.keys.index_select(0, source)
        outlooks = Outlook(*(part[:, None] for part in outlook))
        nexts = heads.next_scores(outlooks, keys, last[:, None], covered[:, None], context.lengths[source])[:, 0]

        word, slot, position, is_copy = context.tokens.index_select(0, token).unbind(1)
        mixed = slots.joint.index_select(0, slot).add_(outlook.joint.index_select(0, rows)).relu_()
        own = torch.linalg.vecdot(mixed, words.joint_vectors.index_select(0, word)) + words.joint_biases[word]
        # The blank word of a sentence's end scores 0.
        joint = log_prob(own, mixed @ context.copy.joint_vectors[0] + context.copy.joint_biases, is_copy > 0)
        after = _Memory(memory.token, hidden, cell, covered, memory.history).take(rows)
        history = (after.history * HASH_FACTOR + word) * HASH_FACTOR + slot
        return torch.stack([joint, nexts[rows, position]], 1), after._replace(
            token=token, history=history ^ history >> 29
        )
