"""The channel model in search: each option is scored alone, and then corrected for the target word before it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from neureo.core.arrays import Ragged, group, row_keys
from neureo.core.devices import numbered
from neureo.data.layers import Layer
from neureo.features.channel.model import (
    BEFORE,
    NEIGHBOURS,
    NO_WORD,
    ChannelModel,
    WordTables,
    input_rows,
    queries_of,
    target_places,
    trained_model,
    words_at,
)
from neureo.features.channel.recipe import Channel
from neureo.features.kinds import Host, Training
from neureo.features.neural import NeuralOptionScore, NeuralState, State, in_blocks_of_words
from neureo.features.options import Options

_CORRECTED = 2  # of an option's source words that are tied to its first target word. Few options have more.


class ScoredWindows(NamedTuple):
    """The distinct windows of some options, with their scores."""

    tables: WordTables
    queries: Tensor  # [window, column]
    scores: Tensor  # [window]
    windows: Ragged  # [option][source word]
    is_first: np.ndarray  # [source word of an option]: whether it is tied to the option's first target word
    last_words: np.ndarray  # [option]: its last target word, among the distinct ones


class ChannelWords(NeuralOptionScore[ScoredWindows]):
    """Sums the log probabilities of an option's source words, with windows that end where its target words do."""

    start_weights = (0.02,)

    def __init__(self, settings: Channel) -> None:
        super().__init__()
        self._settings = settings

    def fit(self, training: Training, folder: Path) -> None:
        trained_model(training, self._settings).save(folder)

    def load(self, folder: Path, host: Host) -> None:
        self.device = numbered(host.device)
        self.model = ChannelModel.load(folder, self._settings.width).to(self.device)

    def score(self, options: Options) -> np.ndarray:
        scored = self.read(options)
        return Ragged(scored.scores.cpu().numpy()[scored.windows.values], scored.windows.offsets).sums()

    def _read(self, options: Options) -> ScoredWindows:
        ids, numbers = np.unique(options.target.values, return_inverse=True)
        source, target = options.source, Ragged(numbers, options.target.offsets)
        places = target_places(source.lengths, target, options.links)
        # Options that overlap share most of their windows.
        distinct, windows, _ = group(row_keys(places.T + 1, source.values))
        edges, inputs = source.values[distinct], np.repeat(options.input, source.lengths)[distinct]
        # Row 0 has the edges. In a speech recogniser's lattice, which has no sentence, they have no neighbours.
        sentences = (each.lattice.sentence for each in options.inputs)
        text = Layer.of([options.source_words, *(() if it is None else it.words for it in sentences)])
        neighbours = words_at(text.ids, 1 + inputs, options.source_positions[edges, None] + NEIGHBOURS)
        words = text.values, options.spelt(ids)
        found = queries_of(*words, text.ids.values[edges], np.hstack([neighbours, places[distinct]]))

        tables, queries = self.model.word_tables(self.model.spelt(*words)), torch.from_numpy(found).to(self.device)
        scores = torch.cat([self.model.log_probs(tables, block) for block in in_blocks_of_words(queries)])
        last_words = words_at(target, np.arange(len(options)), target.lengths[:, None] - 1)[:, 0]
        is_first = (places[:, 0] == NO_WORD) & np.repeat(target.lengths > 0, source.lengths)
        return ScoredWindows(tables, queries, scores, Ragged(windows, source.offsets), is_first, last_words)


class Corrections(NamedTuple):
    """What a step needs to score some of an option's windows again."""

    tables: WordTables
    queries: Tensor  # [window, column]
    paid: Tensor  # [window]: its score without the word before
    windows: Tensor  # [option, slot]: one more than the window's number, or 0 for none
    last_rows: Tensor  # [option]: the row of `tables.inputs` for its last target word as the word before, or 0


class ChannelState(NeuralState):
    """Scores what the windows gain once the target word before the option is known. The state is that word."""

    start_weights = (0.02,)

    def __init__(self, words: ChannelWords) -> None:
        super().__init__()
        self._words = words

    def fit(self, training: Training, folder: Path) -> None:
        """Save nothing, since the parameters are those of `ChannelWords`."""

    def load(self, folder: Path, host: Host) -> None:
        self.device = self._words.device

    def start(self, options: Options) -> tuple[Corrections, State]:
        scored = self._words.read(options)
        owners = np.repeat(np.arange(len(options)), scored.windows.lengths)[scored.is_first]
        slots = np.arange(len(owners)) - np.searchsorted(owners, owners)
        windows, fits = np.zeros((len(options), _CORRECTED), np.int64), slots < _CORRECTED
        windows[owners[fits], slots[fits]] = 1 + scored.windows.values[scored.is_first][fits]
        last_rows = input_rows(scored.last_words, BEFORE, len(scored.tables.priors))
        by_option = (torch.from_numpy(array).to(self.device) for array in (windows, last_rows))
        start = torch.zeros(len(options.inputs), dtype=torch.int64, device=self.device)
        return Corrections(scored.tables, scored.queries, scored.scores, *by_option), (start,)

    def as_tables(self, context: Corrections, state: State) -> tuple[Corrections, State]:
        return context, state

    def advance(self, context: Corrections, state: State, option: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        (before,), slots = state, context.windows.index_select(0, option)
        windows = (slots - 1).clamp(min=0)
        queries = context.queries[windows]
        queries[:, :, BEFORE] = before[:, None]
        scores = self._words.model.log_probs(context.tables, queries.flatten(0, 1)).view(-1, _CORRECTED)
        gains, last = (scores - context.paid[windows]) * (slots > 0), context.last_rows.index_select(0, option)
        return gains.sum(1, keepdim=True), (torch.where(last > 0, last, before),)

    def working_bytes(self, context: Corrections, state: State) -> int:
        return 4 * _CORRECTED * context.tables.outputs[0].nbytes
