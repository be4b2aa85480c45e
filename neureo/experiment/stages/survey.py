"""The stages that measure a corpus for `neureo train`. They count types or read a sample, so they are quick."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import regex

from neureo.align.settings import AlignSettings
from neureo.align.similarities import compare_words
from neureo.core.arrays import Ragged
from neureo.core.console import status
from neureo.core.storage import read_json, release_pages, write_json
from neureo.data.corpus import Corpus
from neureo.data.layers import Layer
from neureo.experiment.settings import Hardware
from neureo.experiment.stages.corpus import held_out_pairs, lines_of
from neureo.lm.counting import row_blocks
from neureo.lm.selection import gain_by_selecting
from neureo.phrases.extraction import phrase_keys
from neureo.search.hardware import choose_device
from neureo.text.characters import lacks_spaces
from neureo.text.compounds import CompoundSplitter
from neureo.text.vocabulary import Vocabulary

FINDINGS = "findings.json"
REPEATED_ORDER = 6  # shorter n-grams come again by chance, in text that does not repeat itself

_WORD = regex.compile(r"\p{L}(?:.*[\p{L}\p{M}])?")  # a raw token without the punctuation around it
_COUNTED_AT_ONCE = 2**22
_SELECTED_WORDS = 500_000
_COMPARED_WORDS = 2_000  # of the source; the agreement then has a standard error of about 0.015


class WordShares(NamedTuple):
    """Shares of one side's words in the dev set."""

    unseen: float  # not in the training text
    compounds: float  # rare there, and made of more frequent words

    @classmethod
    def load(cls, survey: Path) -> "list[WordShares | None]":
        """Read the shares of each side; None for a script without spaces, whose words raw text does not show."""
        return [shares and cls(*shares) for shares in read_json(survey / FINDINGS)]


def word_survey(out: Path, pairs: Path, dev: Path, is_held_out: bool) -> None:
    corpus, held_out = Corpus.load(pairs), Corpus.load(dev)
    withheld = corpus.select(np.concatenate(held_out_pairs(dev if is_held_out else None)))
    findings = [
        None if lacks_spaces(lines_of(own)) else _shares(_word_counts(whole) - _word_counts(less), _word_counts(own))
        for whole, less, own in (
            (corpus.words, withheld.words, held_out.words),
            (corpus.target, withheld.target, held_out.target),
        )
    ]
    write_json(out / FINDINGS, findings)


def selection_gain(out: Path, pairs: Path, dev: Path, share: float) -> None:
    """Measure how much more like dev this share of the target text can be than all of it."""
    text = Corpus.load(pairs).sample(_SELECTED_WORDS, seed=0).target
    write_json(out / FINDINGS, gain_by_selecting(Layer.of(list(text)), Corpus.load(dev).target, share))


def repetition(out: Path, text: Path, dev: Path) -> None:
    """Measure the share of dev's long target n-grams that the training text has exactly once, which pruning drops."""
    training, held_out = Corpus.load(text).target, Corpus.load(dev).target
    vocabulary = Vocabulary(training.values)
    wanted, uses = np.unique(_ngram_keys(vocabulary.encode_all(held_out)), return_counts=True)
    ids, counts = vocabulary.encode(training.values), np.zeros(len(wanted), np.int64)
    for rows in row_blocks(training):
        block = training[rows].ids
        keys = _ngram_keys(Ragged(ids[block.values], block.offsets))
        counts += np.bincount(wanted.searchsorted(keys[np.isin(keys, wanted)]), minlength=len(wanted))
    write_json(out / FINDINGS, int(uses[counts == 1].sum()) / max(int(uses.sum()), 1))


def encoder_agreement(out: Path, aligned: Path, settings: AlignSettings, hardware: Hardware) -> None:
    """Measure the share of the HMM's alignment links whose two words the encoder finds most like each other."""
    status(f"Trying {settings.encoder} on a sample")
    sample = Corpus.load(aligned).sample(_COMPARED_WORDS, seed=0)
    compared = compare_words(sample.words, sample.target, settings, sample=False, device=choose_device(hardware.device))
    agreed = []
    for pair, cells in zip(compared.sentences.tolist(), compared.cells.rows(), strict=True):
        cosines, links = cells.reshape(len(sample.words[pair]), -1), sample.known_links.row(pair).tolist()
        agreed += [cosines[i].argmax() == j and cosines[:, j].argmax() == i for i, j in links]
    write_json(out / FINDINGS, int(sum(agreed)) / max(len(agreed), 1))


def _ngram_keys(text: Ragged) -> np.ndarray:
    room = np.repeat(text.offsets[1:], text.lengths) - np.arange(len(text.values))
    starts = np.flatnonzero(room >= REPEATED_ORDER)
    return phrase_keys(text.values, starts, np.full(len(starts), REPEATED_ORDER))


def _word_counts(layer: Layer) -> Counter[str]:
    counts, ids = np.zeros(len(layer.values), np.int64), layer.ids.values
    for start in range(0, len(ids), _COUNTED_AT_ONCE):
        counts += np.bincount(ids[start : start + _COUNTED_AT_ONCE], minlength=len(counts))
        release_pages(ids)
    words: Counter[str] = Counter()
    for token in np.flatnonzero(counts).tolist():
        if word := _WORD.search(layer.values[token]):
            words[word[0].lower()] += int(counts[token])
    return words


def _shares(training: Mapping[str, int], dev: Counter[str]) -> WordShares:
    splitter, total = CompoundSplitter.learn(training, reversible=True), max(dev.total(), 1)
    return WordShares(
        unseen=sum(count for word, count in dev.items() if word not in training) / total,
        compounds=sum(count for word, count in dev.items() if len(splitter.split(word)) > 1) / total,
    )
