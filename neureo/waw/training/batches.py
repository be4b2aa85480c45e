"""Stores an encoded corpus in shards, and makes training batches from them, with the joint model's target side.

The samples outweigh their corpus a hundredfold, so each batch is made from a mapped file when it is due.
"""

from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.console import tracked
from neureo.core.storage import load_arrays, release_pages, save_arrays
from neureo.data.corpus import Corpus
from neureo.text.vocabulary import MARKERS, Vocabulary
from neureo.waw.joint import JointReader
from neureo.waw.pairs import length_batches, runs_within, simulate_decoding
from neureo.waw.readers import Encoded, Inputs, Reader, padded
from neureo.waw.settings import WawSettings
from neureo.waw.targets import previous_linked, tie_words
from neureo.waw.templates import with_counted
from neureo.waw.training.examples import Examples

_FILE = "lexicon.safetensors"
_RIVALS_PER_WORD = 2.5  # draws from the translations of each tied source word
_RANDOM_WORDS = 256  # draws from the whole vocabulary, for each batch
_FLATTENING = 0.75  # the power of a word's frequency by which it is drawn
_LEAST_TRANSLATION = 0.002
_BACKWARD_TIES = 0.25
_ABSENT = -1e4

_SHARD_TOKENS = 2**22  # the most that is held in memory at once
_BLOCK_TOKENS = 2**17  # and the most as strings
_SHARD_TOKENS_WITH_STATES = 2**17
_PAIR_STEP = 2048


class TargetEncoder:
    """Numbers the words of a job, and encodes its sentence pairs a block at a time.

    A target word's *tie* is the one source word that it belongs to. A row of `source` holds a word, the target word
    that is spelt like it, and whether it is aligned. A row of `target` holds a word, its tie, the tie of the previous
    aligned word, and how far back that is (0 for an aligned word).
    """

    def __init__(self, train: Corpus, dev: Corpus) -> None:
        self._train = train
        self._sources = Vocabulary(chain.from_iterable(chain(train.words, dev.words)))
        self._targets = Vocabulary(chain.from_iterable(chain(train.target, dev.target)))
        self._twins = np.pad(self._targets.encode(self._sources.words[len(MARKERS) :]), (len(MARKERS), 0))

    def encode(self, corpus: Corpus) -> Encoded:
        source, target = self._sources.encode_all(list(corpus.words)), self._targets.encode_all(list(corpus.target))
        links, has_link = corpus.known_links, np.zeros(len(source.values), np.int32)
        has_link[np.repeat(source.offsets[:-1], links.lengths) + links.values[:, 0]] = 1
        tied, linked = tie_words(links, source.lengths, target.lengths)
        previous, places = previous_linked(linked, target.offsets), np.arange(len(linked))
        backward = tied.values[np.where(previous < 0, places, previous)]
        distances = np.where(previous < 0, 1, places - previous).astype(np.int32)
        return {
            "source": Ragged(np.column_stack([source.values, self._twins[source.values], has_link]), source.offsets),
            "target": Ragged(np.column_stack([target.values, tied.values, backward, distances]), target.offsets),
        }

    def save(self, reader: Reader, folder: Path) -> None:
        """Writes the spellings, priors and likely translations that `TargetBatches` reads."""
        assert isinstance(reader, JointReader)
        spellings, priors = reader.target_words.spell(self._targets.words)
        priors[: len(MARKERS)] = _ABSENT
        pairs, counts = self._tied_pairs()
        rows, translations = np.divmod(pairs, len(self._targets))
        shares = counts / np.bincount(rows, counts)[rows]
        kept = shares >= _LEAST_TRANSLATION
        # The training text's words come first, and no other may be drawn.
        noise = np.exp(_FLATTENING * priors) * (np.arange(len(priors)) <= translations.max(initial=0))
        arrays = {
            "spellings": spellings,
            "priors": priors,
            "random_rates": _RANDOM_WORDS * noise / max(noise.sum(), 1e-30),
            "translations": translations[kept],
            "shares": shares[kept].astype(np.float32),
            "offsets": offsets_of(np.bincount(rows[kept], minlength=len(self._sources))),
        }
        save_arrays(folder / _FILE, arrays)

    def _tied_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Counts the pairs of a source and a target word that are tied in the training text, each as one number."""
        pairs = counts = np.empty(0, np.int64)
        for part in self._train.parts(self._train.words.lengths > 0):
            source, target = self.encode(part).values()
            tied = source.values[np.repeat(source.offsets[:-1], target.lengths) + target.values[:, 1], 0]
            pairs, counts = with_counted(
                pairs, counts, [tied.astype(np.int64) * len(self._targets) + target.values[:, 0]]
            )
        return pairs, counts


class TargetBatches:
    """Makes the inputs of the losses of the joint model's heads.

    A *token* is a target word of the batch. A *step* is a cell of [sentence, time]: a token, or a sentence's end. The
    *words* are the batch's sample of the vocabulary, and word 0 is kept for the copy.
    """

    def __init__(self, folder: Path) -> None:
        arrays, _ = load_arrays(folder / _FILE)
        self._spellings, self._priors = arrays["spellings"], arrays["priors"]
        self._translations = Ragged(arrays["translations"], arrays["offsets"])
        self._shares = Ragged(arrays["shares"], arrays["offsets"])
        self._random_rates = arrays["random_rates"]

    def inputs(self, source: Ragged, target: Ragged, rng: np.random.Generator, training: bool) -> Inputs:
        words, tied, backward, distances = target.values.astype(np.int64).T
        if training:
            # In decoding, unaligned words at a phrase's end cannot see the next aligned one, and are tied backwards.
            draws = rng.random(len(words))[np.arange(len(words)) - np.maximum(distances - 1, 0)]
            tied = np.where(draws < _BACKWARD_TIES * 0.5 ** (distances - 1), backward, tied)
        lengths, rows = source.lengths, np.repeat(np.arange(target.row_count), target.lengths)
        starts = source.offsets[:-1] + np.arange(source.row_count)  # the slot of each sentence's start
        tied_words = source.values[source.offsets[rows] + tied]
        sample, biases = self._sample(words, tied_words[:, 0], rng, training)
        sampled_words, slots = np.searchsorted(sample, words), starts[rows] + 1 + tied

        time = np.arange(target.lengths.max() + 1)
        steps = rows * len(time) + np.arange(len(words)) - target.offsets[rows]
        ties, earlier_slots = (np.repeat(values[:, None], len(time), 1) for values in (lengths, starts))
        earlier_words = np.zeros_like(ties)
        ties.flat[steps], earlier_slots.flat[steps + 1], earlier_words.flat[steps + 1] = tied, slots, sampled_words
        positions = np.arange(lengths.max() + 1)
        is_word = np.insert(np.ones(len(source.values), np.float32), source.offsets[:-1], 0)
        return {
            "spellings": self._spellings[padded(sample)],
            "word_biases": padded(biases, fill=_ABSENT),
            "ties": ties,
            "earlier_words": earlier_words,
            "earlier_slots": earlier_slots,
            "step_weights": (time <= target.lengths[:, None]).astype(np.float32),
            "source_lengths": lengths,
            "position_slots": starts[:, None] + (positions + 1) * (positions < lengths[:, None]),
            "slot_links": padded(np.insert(source.values[:, 2].astype(np.float32), source.offsets[:-1], 0)),
            "slot_weights": padded(is_word),
            "token_words": padded(sampled_words),
            "token_slots": padded(slots),
            "token_steps": padded(steps),
            "token_links": padded((distances == 0).astype(np.int64)),
            "token_copies": padded(tied_words[:, 1] == words),
            "token_weights": padded(np.ones(len(words), np.float32)),
        }

    def _sample(
        self, words: np.ndarray, tied_words: np.ndarray, rng: np.random.Generator, training: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Samples the batch's vocabulary (its own words, their rivals and random ones), and gives each word's bias.

        The rivals are other translations of the tied words, since the decoder has to choose among just those. A word
        that had a small chance to be drawn stands for many, so its bias rises by that much (Jean et al. 2015).
        """
        distinct, counts = np.unique(tied_words, return_counts=True)
        translations, shares = self._translations.select(distinct), self._shares.select(distinct)
        rates = _RIVALS_PER_WORD * shares.values * np.repeat(counts, shares.lengths)
        chances = np.minimum(self._random_rates + np.bincount(translations.values, rates, len(self._priors)), 1)
        is_drawn = rng.random(len(chances), np.float32) < chances
        is_drawn[words] = is_drawn[0] = True
        chances[0] = 1
        if not training:  # then the loss estimates that of a softmax over the whole vocabulary
            chances[words] = 1
        sample = np.flatnonzero(is_drawn)
        return sample, (self._priors[sample] - np.log(chances[sample])).astype(np.float32)


def write_corpus(
    folder: Path,
    examples: Examples,
    encode: Callable[[Examples], Encoded],
    seed: int,
    states_of: Callable[[np.ndarray], Ragged] | None = None,
) -> None:
    """Encodes the sentences into shards. A batch comes from one shard, so the shards are drawn at random.

    `states_of` gives a frozen encoder's states of the sentences with these numbers.
    """
    lengths = examples.corpus.words.lengths
    shuffled = np.random.default_rng(seed).permutation(np.flatnonzero(lengths))
    runs = list(runs_within(lengths[shuffled], _SHARD_TOKENS if states_of is None else _SHARD_TOKENS_WITH_STATES))
    for number, (start, end) in enumerate(tracked(runs, "Encoding", unit="shard")):
        shard = examples.select(shuffled[start:end]).corpus
        examples.corpus.release_pages()
        blocks = [encode(Examples.of(shard.part(rows))) for rows in shard.shards(_BLOCK_TOKENS)]
        parts = {name: Ragged.concatenated([block.pop(name) for block in blocks]) for name in list(blocks[0])}
        if states_of is not None:
            parts["piece_states"] = states_of(shuffled[start:end])
        arrays = {name: part.values for name, part in parts.items()}
        part_lengths = {f"{name}.lengths": part.lengths for name, part in parts.items()}
        save_arrays(folder / f"{number:06}.safetensors", arrays | part_lengths, list(parts))


class Pick(NamedTuple):
    """A pick names the sentences of one batch, and the seed of its random draws."""

    shard: int
    rows: np.ndarray
    seed: int


class Batches:
    """Makes the batches of the `train` or the `dev` set of a prepared folder."""

    def __init__(self, folder: Path, name: str, reader: Reader, settings: WawSettings) -> None:
        self._shards = [_map_shard(file) for file in sorted((folder / name).glob("*.safetensors"))]
        self._reader, self._settings, self._is_training = reader, settings, name == "train"
        self._targets = TargetBatches(folder) if settings.reads_target else None

    @property
    def token_count(self) -> int:
        return sum(len(shard["orders"].values) for shard in self._shards)

    def deal(self, tokens: int, rank: int, world_size: int, rng: np.random.Generator | None) -> list[Pick]:
        """Plans an epoch. Every process draws the same plan, and takes its share of it."""
        plan = [
            (number, batch)
            for number, shard in enumerate(self._shards)
            for batch in length_batches(_longer_sides(shard), tokens, rng)
        ]
        order = np.arange(len(plan)) if rng is None else rng.permutation(len(plan))
        first_seed = 0 if rng is None else int(rng.integers(2**62))
        # Processes wait for each other at every step, so a few batches come twice to give all the same number.
        share = np.resize(order, len(plan) + -len(plan) % world_size)[rank::world_size]
        return [Pick(plan[index][0], plan[index][1], first_seed + index) for index in share.tolist()]

    def __getitem__(self, pick: Pick) -> Inputs:
        encoded = {name: part.select(pick.rows) for name, part in self._shards[pick.shard].items()}
        if len(self._shards) > 1:
            release_pages(self._shards[pick.shard]["orders"].values)
        samples = simulate_decoding(encoded["orders"], self._settings.recipe.window)
        transposed = self._is_training and self._settings.model == "embedding"
        inputs = self._reader.inputs(encoded, samples.pairs, transposed)
        if self._settings.has_encoder:
            inputs |= {name: padded(inputs[name], _PAIR_STEP) for name in ("i", "j")}
            inputs["slot_cells"] = padded(inputs["slot_cells"])
        if self._targets is not None:
            rng = np.random.default_rng(pick.seed)
            inputs |= self._targets.inputs(encoded["source"], encoded["target"], rng, self._is_training)
        return inputs | {"steps": samples.steps, "positives": samples.positives}


def _longer_sides(shard: Encoded) -> np.ndarray:
    return np.maximum(shard["orders"].lengths, shard.get("target", shard["orders"]).lengths)


def _map_shard(file: Path) -> Encoded:
    arrays, names = load_arrays(file)
    return {name: Ragged(arrays[name], offsets_of(arrays[f"{name}.lengths"])) for name in names}
