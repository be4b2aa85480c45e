"""How the joint model's heads score options and steps, from the states that the encoder gave each sentence."""

from pathlib import Path
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from neureo.errors import InputError
from neureo.features.kinds import Host, OptionScore, Training
from neureo.features.neural import NeuralState, State
from neureo.features.options import Options
from neureo.lattice.covering import covering_paths
from neureo.lattice.graph import Lattice
from neureo.nn.joint import Outlook, SourceParts, WordParts
from neureo.ragged import offsets_of
from neureo.text.sentence import Sentence
from neureo.waw.joint import JointModel
from neureo.waw.ties import tie_words

_BLOCK = {"cpu": 2**10}  # words scored at once; on a CPU they should stay in the cache
_LARGE_BLOCK = 2**18


class _Reading(NamedTuple):
    """What both scorers need of some options. A slot is a source position or a sentence's end, through all inputs."""

    source: SourceParts  # [slot]
    first_slots: np.ndarray  # [input + 1]
    words: WordParts  # [distinct target word]
    word: np.ndarray  # [target word of an option]: the distinct one
    slot: np.ndarray  # likewise: where it is tied
    is_copy: np.ndarray  # likewise: whether it is spelt as the source word there
    scores: np.ndarray  # [option, (word, link)]


class WordHeads(OptionScore):
    """The log probabilities of the target words given their tied source words, and of which source words have links."""

    start_weights = (0.07, 0.04)

    def load(self, folder: Path, host: Host) -> None:
        if not isinstance(host.waw, JointModel):
            raise InputError(folder, None, "needs a joint WaW model, and the model has none", "Train it again")
        self.model = host.waw
        self._readings: WeakKeyDictionary[Options, _Reading] = WeakKeyDictionary()

    def score(self, options: Options) -> np.ndarray:
        return self.read(options).scores

    def read(self, options: Options) -> _Reading:
        if (reading := self._readings.get(options)) is None:
            with torch.inference_mode():
                reading = self._readings[options] = self._read(options)
        return reading

    def _read(self, options: Options) -> _Reading:
        states, first_slots, word_slots = self._states(options)
        source = self.model.heads.source(states)
        tied, is_linked = tie_words(options.links, options.source.lengths, options.target.lengths)
        owners = np.repeat(np.arange(len(options)), options.target.lengths)
        tied_words = options.source.values[options.source.offsets[owners] + tied.values]
        ids, word = np.unique(options.target.values, return_inverse=True)
        spellings = options.spelt(ids)
        numbers = {spelling: number for number, spelling in enumerate(spellings)}
        is_copy = np.array([numbers.get(spelling, -1) for spelling in options.source_words])[tied_words] == word
        words, slot = self.model.words(spellings), word_slots[tied_words]

        # Options that overlap share most of their words.
        keys, places = np.unique(((2 * slot + is_linked) * len(ids) + word) * 2 + is_copy, return_inverse=True)
        word_scores = self._word_scores(source, words, *np.divmod(keys >> 1, max(len(ids), 1)), keys & 1 > 0)[places]
        has_link = np.zeros(len(options.source.values), np.int64)
        has_link[np.repeat(options.source.offsets[:-1], options.links.lengths) + options.links.values[:, 0]] = 1
        link_scores = source.link_scores.cpu().numpy()[word_slots[options.source.values], has_link]
        scores = [_row_sums(word_scores, options.target.offsets), _row_sums(link_scores, options.source.offsets)]
        return _Reading(source, first_slots, words, word, slot, is_copy, np.column_stack(scores))

    def _states(self, options: Options) -> tuple[Tensor, np.ndarray, np.ndarray]:
        """The encoder's state in each slot, each input's first slot, and each source word's slot."""
        states, positions = [], []
        for source in options.inputs:
            lattice = source.lattice
            states.append(source.encoding if source.encoding is not None else self._edge_states(lattice))
            positions.append(lattice.positions if source.encoding is not None else np.arange(len(lattice.words)))
        first_slots = offsets_of([len(rows) for rows in states])
        slots = np.concatenate([first + its for first, its in zip(first_slots, positions, strict=False)])
        return torch.cat(states), first_slots, slots

    def _edge_states(self, lattice: Lattice) -> Tensor:
        """A lattice without a sentence is read path by path, and each edge gets its state on the best one."""
        paths = covering_paths(lattice)
        sentences = [Sentence([lattice.words[edge] for edge in path]) for path in paths]
        states = self.model.read(sentences, 0)[1]
        rows = np.empty(len(lattice.words) + 1, np.int64)
        for path, first in reversed(list(zip(paths, offsets_of([len(its) for its in states]), strict=False))):
            rows[[*path, -1]] = first + np.arange(len(path) + 1)
        return torch.cat(states)[torch.from_numpy(rows)]

    def _word_scores(self, source: SourceParts, words: WordParts, *columns: np.ndarray) -> np.ndarray:
        device, queries, copy = self.model.device, source.word_queries.flatten(0, 1), self.model.heads.copy()
        copy_scores = queries @ copy.word_vectors[0] + copy.word_biases
        blocks = (
            torch.from_numpy(column).to(device).split(_BLOCK.get(device.type, _LARGE_BLOCK)) for column in columns
        )
        scores = []
        for query, word, is_copy in zip(*blocks, strict=True):
            own = torch.linalg.vecdot(queries.index_select(0, query), words.word_vectors.index_select(0, word))
            scores.append(_log_prob(own + words.word_biases[word], copy_scores[query], is_copy))
        return torch.cat(scores).cpu().numpy()


class _Context(NamedTuple):
    source: SourceParts
    words: WordParts
    copy: WordParts
    keys: Tensor  # [input, position]: those of the next head
    lengths: Tensor  # [input]
    pair_scores: Tensor  # [input, position + 1, position]
    options: Tensor  # [option, (input, first word, word count, entry, exit)]
    paid: Tensor  # [option, (word, WaW)]: what the stateless heads gave it
    tokens: Tensor  # [target word, (word, slot, position, is copy)]
    has_positions: Tensor  # [input]
    longest: int  # the most words of one option


class StateHeads(NeuralState):
    """What the decoder's memory gains: the joint head over the word head, and the next head over the WaW head.

    So a search that leaves these out has the stateless heads standing in for them, at their full weight.
    """

    start_weights = (0.06, 0.04)

    def __init__(self, words: WordHeads) -> None:
        super().__init__()
        self._words = words

    def fit(self, training: Training, folder: Path) -> None:
        pass

    def load(self, folder: Path, host: Host) -> None:
        self.device = host.waw.device

    def start(self, options: Options) -> tuple[_Context, State]:
        def upload(*columns: np.ndarray) -> Tensor:
            return torch.from_numpy(np.column_stack(columns)).to(self.device)

        reading, heads, target = self._words.read(options), self._words.model.heads, options.target
        sizes = np.diff(reading.first_slots)
        pair_scores = np.zeros((len(sizes), sizes.max(), sizes.max()), np.float32)
        for matrix, source in zip(pair_scores, options.inputs, strict=True):
            if source.pair_scores is not None:
                matrix[: len(source.pair_scores), : len(source.pair_scores) - 1] = source.pair_scores
        positions = reading.slot - np.repeat(reading.first_slots[options.input], target.lengths)
        has_positions = np.array([source.encoding is not None for source in options.inputs])
        entries = options.entry * has_positions[options.input]
        context = _Context(
            reading.source,
            reading.words,
            heads.copy(),
            pad_sequence(list(reading.source.keys.split(sizes.tolist())), batch_first=True),
            upload(sizes - 1)[:, 0],
            torch.from_numpy(pair_scores).to(self.device),
            upload(options.input, target.offsets[:-1], target.lengths, entries, options.exit),
            upload(reading.scores[:, 0], options.inner_waw).float(),
            upload(reading.word, reading.slot, positions, reading.is_copy),
            upload(has_positions)[:, 0],
            int(target.lengths.max()),
        )
        hidden, cell = heads.start(reading.source.gates[upload(reading.first_slots[1:] - 1)[:, 0]])
        before = torch.full_like(context.lengths, -1)
        covered = torch.zeros(context.keys.shape[:2], dtype=torch.bool, device=self.device)
        return context, (hidden, cell, before, covered, before)

    def advance(self, context: _Context, state: State, option: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        source, first, count, entry, exit_ = context.options[option].unbind(1)
        memory = state[:4]
        values = -context.paid[option]
        values[:, 1] -= context.pair_scores[source, state[4] + 1, entry]
        for offset in range(context.longest):
            goes_on = count > offset
            if self.device.type != "cpu":  # choosing rows would wait for the device, so all are scored
                scores, after = self._emit(context, memory, source, (first + offset) * goes_on)
                values += scores * goes_on[:, None]
                masks = (goes_on.view(-1, *[1] * (old.dim() - 1)) for old in memory)
                memory = tuple(map(torch.where, masks, after, memory))
            elif goes_on.all():
                scores, memory = self._emit(context, memory, source, first + offset)
                values += scores
            elif len(rows := goes_on.nonzero()[:, 0]):
                scores, after = self._emit(context, _take(memory, rows), source[rows], first[rows] + offset)
                values[rows] += scores
                memory = tuple(
                    (old if offset else old.clone()).index_copy_(0, rows, new)
                    for old, new in zip(memory, after, strict=True)
                )
        rows = is_last.nonzero()[:, 0] if self.device.type == "cpu" else torch.arange(len(option), device=option.device)
        if len(rows):
            hidden, _, last, covered = _take(memory, rows)
            outlook, its_source = self._words.model.heads.outlook(hidden), source[rows]
            ending = self._next(context, outlook, last, covered, its_source, context.lengths[its_source])
            values[rows, 1] += ending * is_last[rows]
        values[:, 1] *= context.has_positions[source]
        return values, (*memory, exit_)

    def _emit(self, context: _Context, memory: State, source: Tensor, token: Tensor) -> tuple[Tensor, State]:
        """One target word for each row: its scores by the two heads, and the memory after it."""
        heads, words, (hidden, cell, last, covered) = self._words.model.heads, context.words, memory
        word, slot, position, is_copy = context.tokens.index_select(0, token).unbind(1)
        outlook = heads.outlook(hidden)
        mixed = context.source.joint.index_select(0, slot).add_(outlook.joint).relu_()
        own = torch.linalg.vecdot(mixed, words.joint_vectors.index_select(0, word)) + words.joint_biases[word]
        joint = _log_prob(own, mixed @ context.copy.joint_vectors[0] + context.copy.joint_biases, is_copy > 0)
        scores = torch.stack([joint, self._next(context, outlook, last, covered, source, position)], 1)
        gates = words.gates.index_select(0, word).add_(context.source.gates.index_select(0, slot))
        return scores, (*heads.advance(gates, hidden, cell), position, covered.scatter(1, position[:, None], True))

    def _next(
        self, context: _Context, outlook: Outlook, last: Tensor, covered: Tensor, source: Tensor, position: Tensor
    ) -> Tensor:
        outlooks, keys = Outlook(*(part[:, None] for part in outlook)), context.keys.index_select(0, source)
        scores = self._words.model.heads.next_scores(
            outlooks, keys, last[:, None], covered[:, None], context.lengths[source]
        )
        # The rows that a device scores in vain may point past their sentence.
        return scores[:, 0].gather(1, position[:, None])[:, 0].nan_to_num(neginf=0.0)


def _log_prob(own: Tensor, as_copy: Tensor, is_copy: Tensor) -> Tensor:
    """The heads are trained to be self-normalised, so a score needs no sum over the vocabulary."""
    return torch.where(is_copy, torch.logaddexp(own, as_copy), own).clamp(max=0)


def _take(memory: State, rows: Tensor) -> State:
    return tuple(part.index_select(0, rows) for part in memory)


def _row_sums(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    return np.diff(np.concatenate([[0], np.cumsum(values, dtype=np.float64)])[offsets])
