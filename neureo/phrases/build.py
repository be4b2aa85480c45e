"""Build a phrase table from an aligned corpus, as Moses' training does.

Occurrences go to disk in shards, by their first source word. A shard is then a run of branches of the trie, and can
be scored alone. Memory holds arrays over the corpus's tokens and one shard, but never the table.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from neureo.console import tracked
from neureo.phrases.assembly import TableAssembler
from neureo.phrases.corpus import TokenArrays, index_corpus
from neureo.phrases.extraction import extract
from neureo.phrases.scoring import Pairs, PhraseIds, Spans, group_pairs, score_pairs
from neureo.phrases.settings import PhraseSettings
from neureo.phrases.significance import SignificanceTest
from neureo.phrases.smoothing import KneserNey
from neureo.phrases.spill import Spill
from neureo.phrases.table import PhraseTable
from neureo.phrases.trie import Trie, build_trie
from neureo.ragged import Ragged, offsets_of

SHARD_TOKENS = 2**16  # source tokens; each starts about five occurrences


def build_table(
    source: Sequence[Sequence[str]],
    target: Sequence[Sequence[str]],
    links: Ragged,
    settings: PhraseSettings,
    scratch: Path | None = None,
) -> PhraseTable:
    """The table is mapped from nameless files in `scratch`, or else in the system's temporary folder."""
    corpus = index_corpus(source, target, links)
    with closing(TableAssembler(corpus, settings, scratch)) as assembler:
        for shard in _scored_shards(corpus, settings, scratch):
            assembler.add(*shard)
        return assembler.finish()


def _scored_shards(
    corpus: TokenArrays, settings: PhraseSettings, scratch: Path | None
) -> Iterator[tuple[Trie, np.ndarray, Spans, Pairs]]:
    """Each shard's trie; and its pairs' nodes, examples and scores."""
    target_ids = PhraseIds(corpus.target.words, settings.max_length)
    test = SignificanceTest(corpus, settings.max_length, target_ids) if settings.significance_pruning else None
    with closing(Spill(scratch)) as shards:
        target_counts = _extract_into(shards, corpus, settings, target_ids)
        smoothing = None
        if settings.smoothing == "kneser-ney":
            smoothing = KneserNey(_count_pairs(shards, corpus, target_ids), target_counts)
        for key in tracked(shards.filled_keys(), "Scoring phrases", unit="shard"):
            occurrences = np.concatenate(list(shards.parts(key)))
            spans = Spans.of(occurrences)
            trie, nodes = build_trie(corpus.source.words.values, *spans[:2])
            pairs = score_pairs(corpus, occurrences, nodes, target_ids.at(*spans[2:]), target_counts, smoothing)
            nodes, spans = nodes[pairs.examples], spans.select(pairs.examples)
            if test is not None:
                kept = test.passes(spans)
                spans, pairs = spans.select(kept), Pairs(*(column[kept] for column in pairs))
                trie, nodes = build_trie(corpus.source.words.values, *spans[:2])
            if len(nodes):
                yield trie, nodes, spans, pairs


def _count_pairs(shards: Spill, corpus: TokenArrays, target_ids: PhraseIds) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each shard, the target phrase and the count of its distinct pairs."""
    for key in tracked(shards.filled_keys(), "Counting phrases", unit="shard"):
        spans = Spans.of(np.concatenate(list(shards.parts(key))))
        _, nodes = build_trie(corpus.source.words.values, *spans[:2])
        targets = target_ids.at(*spans[2:])
        first, _, counts = group_pairs(nodes, targets)
        yield targets[first], counts


def _extract_into(shards: Spill, corpus: TokenArrays, settings: PhraseSettings, target_ids: PhraseIds) -> np.ndarray:
    """File the occurrences by shard, and return how many each target phrase has."""
    words = corpus.source.words.values
    shard_of_word = (offsets_of(np.bincount(words)) // SHARD_TOKENS).astype(np.uint16)
    target_counts = np.zeros(len(target_ids), np.int32)
    for batch in extract(corpus, settings):
        targets = target_ids.at(batch["target_start"].astype(np.intp), batch["target_length"])
        np.add.at(target_counts, targets, np.int32(1))
        keys = shard_of_word[words[batch["source_start"]]]
        by_shard = Ragged(batch.take(np.argsort(keys, kind="stable")), offsets_of(np.bincount(keys)))
        for key in np.flatnonzero(by_shard.lengths).tolist():
            shards.append(key, by_shard.row(key))
    return target_counts
