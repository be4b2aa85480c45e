"""The stages that turn a user's files into clean and tagged corpora. Each fills the folder `out`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from neureo.console import notice, status
from neureo.corpus.cleaning import clean
from neureo.corpus.corpus import Corpus
from neureo.corpus.settings import AnnotatedCorpus
from neureo.errors import InputError, NeureoError
from neureo.files.corpora.units import Languages
from neureo.files.markers import strip_markers
from neureo.files.parallel import read_corpus, read_monolingual
from neureo.files.reader import assume_encoding
from neureo.storage import write_json, write_text
from neureo.text.classes import induce_classes
from neureo.text.escapes import unescape
from neureo.text.pipeline import TextPipeline
from neureo.text.prepared import split_at_plain_spaces
from neureo.text.sentence import Sentence
from neureo.text.settings import CleanSettings, TextSettings

SCORING_REFERENCES, TUNING_REFERENCES, CLEANING = "scoring.json", "tuning.json", "cleaning.json"
# Pairs that make a good dev set: long enough to have an order, short enough to decode many times.
_DEV_PAIRS = CleanSettings(max_length=50, max_ratio=3)
_LONG_DEV_PAIRS = CleanSettings()
_MOST_HELD_OUT = 0.1
_DEV_CANDIDATES = 10  # for each pair held out

Sides = tuple[TextSettings, TextSettings]


def read_pairs(
    out: Path, files: AnnotatedCorpus, languages: Languages, encoding: str | None, tokenized: bool = True
) -> None:
    status(f"Reading {' and '.join(map(str, files.paths))}")
    with assume_encoding(encoding):
        corpus = Corpus.read(files, languages) if tokenized else _read_raw(files, languages)
    if not any(corpus.words) or not any(corpus.target):
        raise InputError(files.paths[-1 if any(corpus.words) else 0], None, "holds no text", "Give a sentence per line")
    corpus.save(out)


def _read_raw(files: AnnotatedCorpus, languages: Languages) -> Corpus:
    """Special spaces stay where they are, for the output is to be spaced as this text is."""
    source, target = (list(map(split_at_plain_spaces, lines)) for lines in read_corpus(files, languages))
    return Corpus(list(map(Sentence, source)), target)


def read_text(out: Path, file: Path, encoding: str | None) -> None:
    with assume_encoding(encoding), write_text(out / "text") as stream:
        stream.writelines(f"{line}\n" for line in strip_markers(read_monolingual([file]), file))


def hold_out(
    out: Path, corpora: Sequence[Path], size: int, seed: int, part: str, raw_sides: Sides | None = None
) -> None:
    """The `dev` part of the corpora, or the `train` part, in which no source sentence of dev is left.

    `raw_sides` says how to count the words of text that is not tokenised.
    """
    corpus, random = Corpus.joined(corpora), np.random.default_rng(seed)
    count = min(size, int(_MOST_HELD_OUT * len(corpus)))
    candidates = np.arange(len(corpus))
    sides: Sequence[Sequence[Sequence[str]]] = (corpus.words, corpus.target)
    if raw_sides is not None:
        if len(corpus) > _DEV_CANDIDATES * size:
            candidates = np.sort(random.choice(candidates, _DEV_CANDIDATES * size, replace=False))
        sample = corpus.select(candidates)
        sides = [_counted(sample.words, raw_sides[0]), _counted(sample.target, raw_sides[1])]
    suitable = candidates[clean(sides[0], sides[1], _DEV_PAIRS).kept]
    if len(suitable) < count:  # the few short pairs of such a corpus would be no fair sample of it
        suitable = candidates[clean(sides[0], sides[1], _LONG_DEV_PAIRS).kept]
    if (count := min(count, len(suitable))) == 0:
        raise NeureoError(
            f"No dev set can be held out from {len(corpus)} sentence pairs. Give a larger corpus (500 pairs or more, "
            f"with sentences of up to {_LONG_DEV_PAIRS.max_length} words), or a dev set as data.dev."
        )
    dev = corpus.select(np.sort(random.choice(suitable, count, replace=False)))
    if part == "dev":
        status(f"Holding out {count:,} sentence pairs as the dev set")
        return dev.save(out)
    held = {sentence.text for sentence in dev.source}
    corpus.select(np.flatnonzero([sentence.text not in held for sentence in corpus.source])).save(out)


def _counted(sentences: Sequence[Sequence[str]], settings: TextSettings) -> list[list[str]]:
    """About as many words as training will make of each raw sentence."""
    dividing = TextSettings(tokenizer=settings.tokenizer, pieces=settings.pieces, casing="keep")
    return TextPipeline.learn_and_encode(_lines(sentences), None, dividing)[1]


def training_text(
    out: Path,
    corpora: Sequence[Path],
    languages: Languages,
    sides: Sides,
    tokenized: bool,
    cleaning_settings: CleanSettings,
) -> None:
    """Learn how each side becomes words, apply that, and drop the pairs that training cannot use."""
    status("Preparing the training text")
    corpus = Corpus.joined(corpora)
    source_text, source = _learned(corpus.words, languages[0], sides[0], tokenized, reversible=False)
    target_text, target = _learned(corpus.target, languages[1], sides[1], tokenized, reversible=True)
    source_text.save(out / "source_text")
    target_text.save(out / "target_text")
    if corpus.links is not None and any(side.split for side in sides):
        notice("Splitting changes the tokens, so the given links are not used and the aligner makes new ones.")
    corpus = _recoded(corpus, source, target, source_text, target_text)
    cleaning = clean(corpus.source, corpus.target, cleaning_settings)
    if not len(cleaning.kept):
        raise NeureoError(f"{cleaning.summary} Check the corpus, or raise clean.max_length and clean.max_ratio.")
    (notice if any(cleaning.dropped.values()) else status)(cleaning.summary)
    write_json(out / CLEANING, {"kept": len(cleaning.kept), "dropped": cleaning.dropped})
    corpus.select(cleaning.kept).save(out)


def held_out_text(out: Path, pairs: Path, training: Path, tokenized: bool) -> None:
    """A dev or test set in the words of the training text."""
    corpus = Corpus.load(pairs)
    source_text, target_text = (TextPipeline.load(training / side) for side in ("source_text", "target_text"))
    source, target = _encoded(corpus.words, source_text, tokenized), _encoded(corpus.target, target_text, tokenized)
    _recoded(corpus, source, target, source_text, target_text).save(out)


def references(out: Path, pairs: Sequence[Path], training: Path, tokenized: bool) -> None:
    """Each sentence's references as they are scored, and as tuning sees them: in tokens, but with none split."""
    as_given = [_lines(Corpus.load(folder).target) for folder in pairs]
    if tokenized:
        as_tokens = as_given = [list(map(unescape, lines)) for lines in as_given]
    else:
        text = TextPipeline.load(training / "target_text")
        as_tokens = [[text.decode(words, tokenized=True) for words in text.encode_all(lines)] for lines in as_given]
    for name, columns in ((SCORING_REFERENCES, as_given), (TUNING_REFERENCES, as_tokens)):
        write_json(out / name, list(zip(*columns, strict=True)))


def word_classes(out: Path, text: Path, seed: int) -> None:
    status("There are no tags, so word classes are induced in their place")
    corpus = Corpus.load(text)
    classes = induce_classes(corpus.words, seed=seed)
    source = [replace(sentence, tags=[classes[word] for word in sentence.words]) for sentence in corpus.source]
    replace(corpus, source=source).save(out)


def _lines(sentences: Sequence[Sequence[str]]) -> list[str]:
    return list(map(" ".join, sentences))


def _learned(
    sentences: Sequence[Sequence[str]], language: str | None, settings: TextSettings, tokenized: bool, reversible: bool
) -> tuple[TextPipeline, list[list[str]]]:
    if tokenized:
        return TextPipeline.learn_from_tokens(sentences, language, settings, reversible)
    lines = _lines(sentences)
    if 100 * sum("&apos;" in line or "&quot;" in line for line in lines) > len(lines):
        notice("The raw text holds Moses' escapes, such as &apos;. If it is tokenised, set data.tokenized=true.")
    return TextPipeline.learn_and_encode(lines, language, settings, reversible=reversible)


def _encoded(sentences: Sequence[Sequence[str]], text: TextPipeline, tokenized: bool) -> list[list[str]]:
    return list(map(text.encode_tokens, sentences)) if tokenized else text.encode_all(_lines(sentences))


def _recoded(
    corpus: Corpus,
    source: list[list[str]],
    target: list[list[str]],
    source_text: TextPipeline,
    target_text: TextPipeline,
) -> Corpus:
    """The corpus in new words, with as much of its annotation as still fits them."""
    sentences = [_reworded(old, words, source_text) for old, words in zip(corpus.source, source, strict=True)]
    return Corpus(sentences, target, None if source_text.splits_words or target_text.splits_words else corpus.links)


def _reworded(sentence: Sentence, words: list[str], text: TextPipeline) -> Sentence:
    if not text.splits_words and len(words) == len(sentence):
        return replace(sentence, words=words)
    if sentence.tags is None:
        return Sentence(words)
    tags = [tag for word, tag in zip(sentence.words, sentence.tags, strict=True) for _ in text.encode_tokens([word])]
    return Sentence(words, tags)
