"""A neural channel model, P(source | translation), and its training (after Devlin et al. 2014).

The other networks predict the target, so they like a translation that leaves out what is hard to say. This one predicts
each source word from a window: its own neighbours, the target word that it is tied to, and that word's neighbours.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.console import tracked
from neureo.core.errors import InputError
from neureo.core.storage import load_arrays, save_arrays
from neureo.data.layers import Layer, row_ranges
from neureo.features.channel.recipe import Channel
from neureo.features.kinds import Training
from neureo.waw.targets import TargetWords, tie_words

# The places of a window: four source neighbours, then target words. The tied one has one of two places.
NEIGHBOURS = np.array([-2, -1, 1, 2])
BEFORE, _AFTER, _UNALIGNED, _ALIGNED = range(4, 8)
_PLACES = 4  # on each side
NO_WORD = -1

_SIDES, _WEIGHTS_FILE = ("source", "target"), "weights.safetensors"
_OWN_ROWS = 30_000
_BATCH_WORDS, _LEAST_BATCH_WORDS, _LEAST_STEPS = 2048, 64, 300
_TABLE_RATE, _LAYER_RATE = 0.15, 0.004  # of Adagrad and of Adam
_TABLE_SPREAD = 0.2
_NORMALISATION_WEIGHT = 0.2  # of the squared log of the total probability, which spares search the sum
# How often training hides the word in each place. In search, a phrase ends beside every second target word.
_HIDDEN = np.array([0.2, 0.2, 0.2, 0.2, 0.3, 0.5, 0, 0])


def words_at(rows: Ragged, owners: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the words at some positions [item, place] of each item's row, and `NO_WORD` beyond its ends."""
    is_inside = (positions >= 0) & (positions < rows.lengths[owners, None])
    return np.append(rows.values, NO_WORD)[np.where(is_inside, rows.offsets[owners, None] + positions, -1)]


def target_places(source_lengths: np.ndarray, target: Ragged, links: Ragged) -> np.ndarray:
    """Return the target half of the window of each source word of some sentence pairs or phrase pairs."""
    tied, is_aligned = tie_words(Ragged(links.values[:, ::-1], links.offsets), target.lengths, source_lengths)
    owners = np.repeat(np.arange(target.row_count), source_lengths)
    places = words_at(target, owners, tied.values[:, None] + np.array([-1, 1, 0, 0]))
    places[np.arange(len(places)), np.where(is_aligned, _UNALIGNED, _ALIGNED) - _PLACES] = NO_WORD
    return places


class WordTables(NamedTuple):
    """What scoring needs of some distinct source and target words."""

    inputs: Tensor  # [row, unit]: what a word in a place adds to the hidden layer. Row 0 is for no word.
    outputs: Tensor  # [source word, unit]
    priors: Tensor  # [source word]: log frequencies


def input_rows(words: np.ndarray, places: np.ndarray | int, source_count: int) -> np.ndarray:
    """Return the rows of `WordTables.inputs` for words in these places of a window."""
    first = 1 + np.where(places < _PLACES, places, (source_count - 1) * _PLACES + places)
    return (first + words * _PLACES) * (words != NO_WORD)


def queries_of(source: Sequence[str], target: Sequence[str], words: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Return [window, (a row for each place, the source word, whether it is spelt as the aligned target word)]."""
    numbers = dict(zip(target, count()))
    is_copy = np.array([numbers.get(word, len(target)) for word in source], np.int64)[words] == windows[:, _ALIGNED]
    return np.column_stack([input_rows(windows, np.arange(2 * _PLACES), len(source)), words, is_copy])


class ChannelModel(nn.Module):
    """One hidden layer over a window. A word's log probability is its prior plus one dot product with that layer."""

    def __init__(self, vocabularies: Sequence[TargetWords], width: int) -> None:
        super().__init__()
        self._vocabularies = vocabularies
        self.tables = nn.ModuleList(
            nn.EmbeddingBag.from_pretrained(
                _TABLE_SPREAD * torch.randn(words.feature_count, width), freeze=False, mode="sum", sparse=True
            )
            for words in vocabularies
        )
        self.inputs = nn.ModuleList(nn.Linear(width, _PLACES * width) for _ in vocabularies)
        self.output = nn.Linear(width, width)
        self.copy = nn.Linear(width, 1)

    def spelt(self, source: Sequence[str], target: Sequence[str]) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each side's rows of its table [word, row], and its log frequencies."""
        return [its.spell(words) for its, words in zip(self._vocabularies, (source, target), strict=True)]

    def word_tables(self, spelt: Sequence[tuple[np.ndarray, np.ndarray]]) -> WordTables:
        device, width = self.copy.weight.device, self.copy.in_features
        vectors = [
            table(torch.from_numpy(rows).to(device)) / math.sqrt(rows.shape[1])
            for table, (rows, _) in zip(self.tables, spelt, strict=True)
        ]
        inputs = torch.cat([layer(its).view(-1, width) for layer, its in zip(self.inputs, vectors, strict=True)])
        priors = torch.from_numpy(spelt[0][1]).to(device)
        return WordTables(functional.pad(inputs, (0, 0, 1, 0)), self.output(vectors[0]), priors)

    def log_probs(self, tables: WordTables, queries: Tensor) -> Tensor:
        """Score each query's source word. The network is self-normalised, so that takes no sum over the vocabulary."""
        return self._scores(tables, queries)[-1].clamp(max=0)

    def loss(self, tables: WordTables, queries: Tensor) -> Tensor:
        """Return the loss of a softmax over the batch's own source words, whose total is drawn towards 1."""
        hidden, own, as_copy, score = self._scores(tables, queries)
        # A rare rival stands for the many that the batch lacks, so it is weighed by the odds against its being there.
        biases = tables.priors - (-torch.expm1(-len(queries) * tables.priors.exp())).log()
        logits = functional.linear(hidden, tables.outputs, biases).scatter(1, queries[:, -2:-1], own[:, None])
        log_total = torch.logaddexp(logits.logsumexp(1), as_copy)
        return (_NORMALISATION_WEIGHT * log_total.square() + log_total - score).mean()

    def _scores(self, tables: WordTables, queries: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return the hidden layer; the word's score as itself, and as a copy; and the two together."""
        hidden, word = functional.embedding_bag(queries[:, :-2], tables.inputs, mode="sum").relu(), queries[:, -2]
        own = torch.linalg.vecdot(hidden, tables.outputs.index_select(0, word)) + tables.priors.index_select(0, word)
        as_copy = self.copy(hidden)[:, 0]
        return hidden, own, as_copy, torch.where(queries[:, -1] > 0, torch.logaddexp(own, as_copy), own)

    def save(self, folder: Path) -> None:
        for side, words in zip(_SIDES, self._vocabularies, strict=True):
            (folder / side).mkdir()
            words.save(folder / side)
        save_arrays(folder / _WEIGHTS_FILE, {name: it.half().numpy() for name, it in self.state_dict().items()})

    @classmethod
    def load(cls, folder: Path, width: int) -> "ChannelModel":
        with torch.device("meta"):  # which draws no random numbers
            model = cls([TargetWords.load(folder / side) for side in _SIDES], width)
        weights = {name: torch.tensor(it).float() for name, it in load_arrays(folder / _WEIGHTS_FILE)[0].items()}
        try:
            model.load_state_dict(weights, assign=True)
        except RuntimeError:
            cause = "does not fit the channel model's settings"
            raise InputError(folder / _WEIGHTS_FILE, None, cause, "Export the model again") from None
        return model.requires_grad_(False)


def trained_model(training: Training, settings: Channel) -> ChannelModel:
    """Train a channel model on the CPU."""
    texts, random = (training.words, Layer.of(training.target)), np.random.default_rng(training.seed)
    with torch.random.fork_rng([]):
        torch.default_generator.manual_seed(training.seed)
        model = ChannelModel([TargetWords.learn(text, _OWN_ROWS) for text in texts], settings.width)
    words = min(texts[0].token_count * settings.epochs, settings.word_budget)
    batch_words = min(max(words // _LEAST_STEPS, _LEAST_BATCH_WORDS), _BATCH_WORDS)
    steps, spelt = max(words // batch_words, 1), model.spelt(texts[0].values, texts[1].values)
    layers = [parameter for name, parameter in model.named_parameters() if not name.startswith("tables")]
    optimizers = torch.optim.Adagrad(model.tables.parameters(), _TABLE_RATE), torch.optim.Adam(layers, _LAYER_RATE)
    schedules = [torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, steps) for optimizer in optimizers]
    with torch.enable_grad(), torch.sparse.check_sparse_tensor_invariants(False):
        for pairs in tracked(islice(_batches(texts[0].lengths, batch_words, random), steps), "Training", steps, "step"):
            distinct, queries = _training_queries(texts, training.links, pairs, random)
            own = [(rows[ids], priors[ids]) for (rows, priors), ids in zip(spelt, distinct, strict=True)]
            model.loss(model.word_tables(own), torch.from_numpy(queries)).backward()
            for optimizer, schedule in zip(optimizers, schedules, strict=True):
                optimizer.step()
                optimizer.zero_grad()
                schedule.step()
    return model


def _batches(lengths: np.ndarray, words: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield the numbers of sentences with about that many words together, for one shuffled epoch after another."""
    while True:
        order = random.permutation(len(lengths))
        yield from (order[run.start : run.stop] for run in row_ranges(offsets_of(lengths[order]), words))


def _training_queries(
    texts: Sequence[Layer], links: Ragged, pairs: np.ndarray, random: np.random.Generator
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the ids of each side's distinct words in these sentence pairs, and a query for each source word."""
    distinct, sides, spellings = [], [], []
    for text in texts:
        rows = text.ids.select(pairs)
        ids, numbers = np.unique(rows.values, return_inverse=True)
        distinct.append(ids)
        sides.append(Ragged(numbers, rows.offsets))
        spellings.append([text.values[at] for at in ids.tolist()])
    source, target = sides
    owners = np.repeat(np.arange(source.row_count), source.lengths)
    neighbours = words_at(source, owners, (np.arange(len(owners)) - source.offsets[owners])[:, None] + NEIGHBOURS)
    windows = np.hstack([neighbours, target_places(source.lengths, target, links.select(pairs))])
    windows[random.random(windows.shape) < _HIDDEN] = NO_WORD
    return distinct, queries_of(spellings[0], spellings[1], source.values, windows)
