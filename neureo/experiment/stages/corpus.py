"""The stages that store a user's files as integers, hold out a dev set, and give it back after tuning."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from neureo.core.console import status, tracked
from neureo.core.errors import InputError
from neureo.core.storage import read_json, write_json
from neureo.data.cleaning import HeldOut, choose_dev, clean
from neureo.data.corpus import Corpus, save_joined
from neureo.data.importing import read_parts
from neureo.data.layers import Layer, LayerWriter
from neureo.data.parallel import stream_monolingual
from neureo.data.reader import assume_encoding
from neureo.data.settings import AnnotatedCorpus
from neureo.data.units import Languages
from neureo.text.escapes import split_at_plain_spaces
from neureo.text.pipeline import TextPipeline
from neureo.text.settings import CleanSettings, TextSettings

Sides = tuple[TextSettings, TextSettings]

TEXT = "text"  # the layer of a monolingual text
_HELD_OUT = "held-out.json"


def read_pairs(out: Path, files: AnnotatedCorpus, languages: Languages, encoding: str | None, tokenized: bool) -> None:
    status(f"Reading {' and '.join(map(str, files.paths))}")
    with assume_encoding(encoding):
        save_joined(out, read_parts(files, languages, tokenized))
    corpus = Corpus.load(out)
    if not corpus.words.token_count or not corpus.target.token_count:
        empty = files.paths[-1 if corpus.words.token_count else 0]
        raise InputError(empty, None, "holds no text", "Give a sentence per line")


def read_text(out: Path, file: Path, encoding: str | None) -> None:
    status(f"Reading {file}")
    writer = LayerWriter(out, TEXT)
    with assume_encoding(encoding):
        writer.add(split_at_plain_spaces(line) for _, line in tracked(stream_monolingual(file), "Reading", unit="line"))
    writer.close()


def joined(out: Path, corpora: Sequence[Path]) -> None:
    save_joined(out, (part for folder in corpora for part in Corpus.load(folder).parts()))


def hold_out(out: Path, pairs: Path, size: int, seed: int, raw_sides: Sides | None) -> None:
    """Store the dev set, and which pairs it takes from training. `raw_sides` says how to count raw text's words."""
    corpus = Corpus.load(pairs)
    held = choose_dev(corpus, size, seed, raw_sides and partial(_word_counts, sides=raw_sides))
    status(f"Holding out {len(held.dev):,} sentence pairs as the dev set")
    corpus.select(held.dev).save(out)
    write_json(out / _HELD_OUT, [numbers.tolist() for numbers in held])


def held_out_pairs(dev: Path | None) -> HeldOut:
    """Read which pairs a `hold_out` stage took from training."""
    pairs, copies = read_json(dev / _HELD_OUT) if dev else ([], [])
    return HeldOut(np.array(pairs, np.int64), np.array(copies, np.int64))


def lines_of(layer: Layer) -> list[str]:
    return list(map(" ".join, layer))


def _word_counts(corpus: Corpus, sides: Sides) -> tuple[np.ndarray, np.ndarray]:
    """About as many words as training will make of each raw sentence."""

    def counts(layer: Layer, settings: TextSettings) -> np.ndarray:
        return np.array(list(map(len, TextPipeline.learn_and_encode(lines_of(layer), None, settings)[1])))

    return counts(corpus.words, sides[0]), counts(corpus.target, sides[1])


def withheld_pairs(out: Path, pairs: Path, dev: Path) -> None:
    """Store the dev set, and the pairs that were left out for repeating one of its sentences."""
    Corpus.load(pairs).select(np.sort(np.concatenate(held_out_pairs(dev)))).save(out)


def whole_text(out: Path, training: Path, withheld: Path, settings: CleanSettings) -> None:
    more = Corpus.load(withheld)
    keep = clean(more.words.lengths, more.target.lengths, settings).keep
    save_joined(out, [*Corpus.load(training).parts(), *more.parts(keep)])
