"""The phrase pairs of a model's corrections as extra translation options, and the feature that scores them."""

from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from threading import Lock
from typing import NamedTuple

import numpy as np
import xxhash
from pydantic import Field

from neureo.core.ragged import Ragged, offsets_of
from neureo.features.adaptation import FOUND, LONGEST, Chains, append, look_up
from neureo.features.kinds import FeatureRecipe, Host, Scorer
from neureo.features.options import Options, PhrasePair
from neureo.features.proposals import Proposals, Proposer
from neureo.lattice.graph import Lattice
from neureo.phrases.extraction import extract
from neureo.phrases.scoring import orientation_scores

LEARNED = "Learned0"

_SCORE_PER_WORD = -0.6  # each table score of a pair that the table lacks, for each word of its two sides


class Learning(FeatureRecipe):
    training_sentences: bool = Field(
        False,
        description="Store the pairs that training kept, and recall them word for word. Anyone who has the model can "
        "then read them.",
    )

    def scorers(self) -> dict[str, Scorer]:
        return {LEARNED: LearnedPhrases()}


class _AdaptationValues(NamedTuple):
    """The feature's values for one option. Most count once for each source word, so as not to favour short phrases."""

    pairs: float
    words: float
    share: float  # of the phrase's latest occurrences that had this translation
    latest: float  # whether the very latest had
    target_words: float  # lets tuning hold the length, as the word penalty is not its to move
    # The table's scores, the operations and the language models know nothing of what is new, which these make up for.
    new_pairs: float
    new_pair_words: float
    new_target_words: float


class LearnedPhrases(Proposer):
    """Proposes and scores the phrase pairs of corrections.

    Pairs may be added while other threads search. An input sees those that were there when it was first built.
    """

    start_weights = _AdaptationValues(-0.1, 0.05, 0.4, 0.05, 0.0, 0.0, 0.05, 0.2)
    joins_table = True

    def load(self, folder: Path, host: Host) -> None:
        self._score_count, self._lock = host.table.scores.shape[1], Lock()
        self._chains, self._count = Chains.with_room(0), 0
        self._words: list[str] = []  # all the target text

    def add(self, pairs: Sequence[PhrasePair]) -> None:
        """Extract and keep the phrase pairs of aligned sentence pairs. The links must lie within the sentences."""
        sources, targets, links = zip(*pairs, strict=True)
        source_offsets, target_offsets = (offsets_of(list(map(len, side))) for side in (sources, targets))
        rows = Ragged(np.array(list(chain(*links)), np.int32).reshape(-1, 2), offsets_of(list(map(len, links))))
        spans, masks = extract(source_offsets, target_offsets, rows, LONGEST, hierarchical=True)
        order = np.lexsort((spans["source_length"], spans["source_start"]))
        texts = _hashes(chain(*sources)), source_offsets[1:].repeat(np.diff(source_offsets)), _hashes(chain(*targets))
        with self._lock:
            if (needed := self._count + len(spans) + LONGEST * int(source_offsets[-1])) > len(self._chains.entries):
                self._chains = Chains.with_room(needed * 3 // 2, self._chains)
            self._count = append(self._chains, self._count, *texts, len(self._words), spans[order], masks[order])
            self._words += chain(*targets)

    def propose(self, lattice: Lattice) -> Proposals | None:
        if not self._count:
            return None
        graph = _hashes(lattice.words), lattice.edge_offsets(), lattice.ends
        walk, room, count = np.empty((3, LONGEST), np.int64), 2 * len(lattice.words) + 16, -1
        with self._lock:
            while count < 0:
                room *= 4
                found = np.empty(room, FOUND)
                count = look_up(self._chains, *graph, walk, found)
            entries = self._chains.entries[found["entry"][:count]]
        return self._proposals(found[:count], entries) if count else None

    def score(self, options: Options) -> np.ndarray:
        scores = super().score(options)
        new = np.flatnonzero((scores[:, 0] > 0) & (options.pair < 0))
        targets = options.target.select(new)
        new_words = offsets_of(targets.values >= len(options.table.target_vocabulary))[targets.offsets]
        scores[new, -3:] = np.column_stack([scores[new, :2], np.diff(new_words)])
        return scores

    def _proposals(self, found: np.ndarray, entries: np.ndarray) -> Proposals:
        lengths, target_lengths = found["length"], entries["length"].astype(np.int64)
        steps = np.arange(LONGEST)
        places = (entries["first_word"][:, None] + steps)[steps < target_lengths[:, None]]
        owners, *links = np.nonzero(entries["links"][:, :, None] >> steps & 1)
        values = np.zeros((len(found), len(self.start_weights)), np.float32)
        values[:, 0], values[:, 1], values[:, 4] = 1, lengths, target_lengths
        values[:, 2], values[:, 3] = lengths * found["count"] / (found["total"] + 0.5), lengths * found["is_latest"]
        return Proposals(
            Ragged(found["path"][steps < lengths[:, None]], offsets_of(lengths)),
            list(map(self._words.__getitem__, places.tolist())),
            target_lengths,
            Ragged(np.array(links, np.int32).T.copy(), np.searchsorted(owners, np.arange(len(found) + 1))),
            (_SCORE_PER_WORD * (lengths + target_lengths))[:, None].repeat(self._score_count, axis=1),
            orientation_scores(found["orientations"]),
            np.zeros(len(found), bool),
            values,
        )


def _hashes(words: Iterable[str]) -> np.ndarray:
    return np.fromiter((xxhash.xxh3_64_intdigest(word.encode(errors="replace")) for word in words), np.uint64)
