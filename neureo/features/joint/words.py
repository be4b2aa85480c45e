"""Encodes the source for the joint model, scores its two stateless heads, and prepares the other two heads' tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.errors import InputError
from neureo.features.kinds import Host, WawSource
from neureo.features.neural import NeuralOptionScore, in_blocks_of_words
from neureo.features.options import Options
from neureo.lattice.graph import Lattice, covering_stretches
from neureo.text.sentence import Sentence
from neureo.waw.joint import JointModel
from neureo.waw.loading import load_waw
from neureo.waw.networks.joint import JointHeads, SourceParts, WordParts
from neureo.waw.pairs import runs_within
from neureo.waw.targets import tie_words

_CONTEXT_WORDS = 12  # on each side of the edges that leave a lattice's best path
_STRETCH_WORDS = 2**13  # encoded at once


class OptionWords(NamedTuple):
    """What all four heads need of some options. A slot is a source position or a sentence's end, through all inputs."""

    source: SourceParts  # [slot]
    first_slots: np.ndarray  # [input + 1]
    words: WordParts  # [distinct target word]
    word: np.ndarray  # [target word of an option]: the distinct one
    slot: np.ndarray  # likewise: where it is tied
    is_copy: np.ndarray  # likewise: whether it is spelt as the source word there
    scores: np.ndarray  # [option, (word, link)]


class WordHeads(NeuralOptionScore[OptionWords], WawSource):
    """Scores the target words given their tied source words, and which source words are aligned."""

    start_weights = (0.07, 0.04)

    def load(self, folder: Path, host: Host) -> None:
        """Load the network. One that is also the model's WaW model is stored once, as that."""
        model = load_waw(folder, host.device) if any(folder.glob("*")) else host.waw
        if not isinstance(model, JointModel):
            raise InputError(folder, None, "needs a joint WaW model, and the model has none", "Train it again")
        self.model = model

    def encode_with_waw(self, inputs: Sequence[Lattice], reach: int) -> tuple[list[Tensor], list[np.ndarray]]:
        matrices, states = self.model.read([each.sentence for each in inputs if each.sentence is not None], reach)
        in_order = iter(states)
        return [self._edge_states(each) if each.sentence is None else next(in_order) for each in inputs], matrices

    def score(self, options: Options) -> np.ndarray:
        return self.read(options).scores

    def _read(self, options: Options) -> OptionWords:
        states, first_slots, word_slots = self._states(options)
        source = self.model.heads.source(states)
        tied, is_aligned = tie_words(options.links, options.source.lengths, options.target.lengths)
        owners = np.repeat(np.arange(len(options)), options.target.lengths)
        tied_words = options.source.values[options.source.offsets[owners] + tied.values]
        ids, word = np.unique(options.target.values, return_inverse=True)
        spellings = options.spelt(ids)
        numbers = {spelling: number for number, spelling in enumerate(spellings)}
        is_copy = np.array([numbers.get(spelling, -1) for spelling in options.source_words])[tied_words] == word
        words, slot = self.model.words(spellings), word_slots[tied_words]

        # Options that overlap share most of their words.
        keys, places = np.unique(((2 * slot + is_aligned) * len(ids) + word) * 2 + is_copy, return_inverse=True)
        word_scores = self._word_scores(source, words, *np.divmod(keys >> 1, max(len(ids), 1)), keys & 1 > 0)[places]
        has_link = np.zeros(len(options.source.values), np.int64)
        has_link[np.repeat(options.source.offsets[:-1], options.links.lengths) + options.links.values[:, 0]] = 1
        link_scores = source.link_scores.cpu().numpy()[word_slots[options.source.values], has_link]
        scores = [
            Ragged(word_scores, options.target.offsets).sums(),
            Ragged(link_scores, options.source.offsets).sums(),
        ]
        return OptionWords(source, first_slots, words, word, slot, is_copy, np.column_stack(scores))

    def _states(self, options: Options) -> tuple[Tensor, np.ndarray, np.ndarray]:
        """Return the encoder's state in each slot, each input's first slot, and each source word's slot."""
        states = self.encodings_of(options)
        lattices = (source.lattice for source in options.inputs)
        positions = [np.arange(len(each.words)) if each.sentence is None else each.positions for each in lattices]
        first_slots = offsets_of([len(rows) for rows in states])
        slots = np.concatenate([first + its for first, its in zip(first_slots, positions, strict=False)])
        return torch.cat(states), first_slots, slots

    def _edge_states(self, lattice: Lattice) -> Tensor:
        """Encode each edge of a lattice without a sentence on the best path through it. The end's state is last."""
        states = torch.empty(len(lattice.words) + 1, self.model.state_size, device=self.model.device)
        stretches = covering_stretches(lattice, _CONTEXT_WORDS)
        for first, end in runs_within(np.array([len(each.edges) + 1 for each in stretches]), _STRETCH_WORDS):
            sentences = [Sentence([lattice.words[edge] for edge in each.edges]) for each in stretches[first:end]]
            for stretch, its_states in zip(stretches[first:end], self.model.read(sentences, 0)[1], strict=True):
                states[stretch.edges[stretch.own]] = its_states[stretch.own]
                if stretch is stretches[0]:
                    states[-1] = its_states[-1]
        return states

    def _word_scores(self, source: SourceParts, words: WordParts, *columns: np.ndarray) -> np.ndarray:
        device, queries, copy = self.model.device, source.word_queries.flatten(0, 1), self.model.heads.copy()
        copy_scores = queries @ copy.word_vectors[0] + copy.word_biases
        blocks = (in_blocks_of_words(torch.from_numpy(column).to(device)) for column in columns)
        scores = []
        for query, word, is_copy in zip(*blocks, strict=True):
            own = torch.linalg.vecdot(queries.index_select(0, query), words.word_vectors.index_select(0, word))
            scores.append(log_prob(own + words.word_biases[word], copy_scores[query], is_copy))
        return torch.cat(scores).cpu().numpy()


def log_prob(own: Tensor, as_copy: Tensor, is_copy: Tensor) -> Tensor:
    """Return a word's log probability. The heads are self-normalised, so it needs no sum over the vocabulary."""
    return torch.where(is_copy, torch.logaddexp(own, as_copy), own).clamp(max=0)


class Context(NamedTuple):
    """What the two heads with decoder state need of some options, as tables on the model's device."""

    source: SourceParts  # [slot]
    words: WordParts  # [word], with a blank one last, which scores 0
    copy: WordParts
    keys: Tensor  # [input, position, key]: those of the next head
    lengths: Tensor  # [input]
    is_scored: Tensor  # [input, (joint, next)]
    pair_scores: Tensor  # [input, position + 1, position]
    options: Tensor  # [option, (input, first token, word count, entry, the row of `pair_scores` after it)]
    paid: Tensor  # [option, (word, WaW)]: what the stateless heads gave it
    # [token, (word, slot, position, is copy)]: each input's start, each input's end, then the words of the options
    tokens: Tensor
    longest: int  # the most words of one option


def make_context(heads: JointHeads, scored: OptionWords, options: Options) -> Context:
    def upload(array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(scored.source.keys.device)

    target, count = options.target, len(options.inputs)
    # A lattice without a sentence has no next position. To keep the tables narrow, all its words count as position 0.
    has_sentence = np.array([source.lattice.sentence is not None for source in options.inputs])
    lengths = (np.diff(scored.first_slots) - 1) * has_sentence
    key_slots = scored.first_slots[:-1, None] + np.minimum(np.arange(lengths.max() + 1), lengths[:, None])
    pair_scores = np.zeros((count, lengths.max() + 1, lengths.max() + 1), np.float32)
    for matrix, source in zip(pair_scores, options.inputs, strict=True):
        if source.pair_scores is not None:
            matrix[: len(source.pair_scores), : len(source.pair_scores) - 1] = source.pair_scores
    blank, end_slots = np.full(count, len(scored.words.gates)), scored.first_slots[1:] - 1
    owners = np.repeat(options.input, target.lengths)
    positions = (scored.slot - scored.first_slots[owners]) * has_sentence[owners]
    tokens = [
        (blank, end_slots, np.full(count, -1), 0 * lengths),
        (blank, end_slots, lengths, 0 * lengths),
        (scored.word, scored.slot, positions, scored.is_copy),
    ]
    first_tokens, entries = target.offsets[:-1] + 2 * count, options.entry * has_sentence[options.input]
    return Context(
        scored.source,
        WordParts(*(torch.cat([part, part.new_zeros(1, *part.shape[1:])]) for part in scored.words)),
        heads.copy(),
        scored.source.keys[upload(key_slots)],
        upload(lengths),
        upload(np.column_stack([np.ones(count, bool), has_sentence])),
        upload(pair_scores),
        upload(np.column_stack([options.input, first_tokens, target.lengths, entries, options.exit + 1])),
        upload(np.column_stack([scored.scores[:, 0], options.inner_waw])).float(),
        upload(np.concatenate(list(map(np.column_stack, tokens)))),
        int(target.lengths.max()),
    )
