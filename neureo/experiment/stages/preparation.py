"""The stages that turn stored text into the clean and tagged words of a model. Each fills the folder `out`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neureo.align.screening import outside_of, screen
from neureo.core.console import notice, status
from neureo.core.errors import NeureoError
from neureo.core.sharding import run_shards
from neureo.core.storage import read_json, write_json
from neureo.data.cleaning import clean
from neureo.data.corpus import Corpus, Sentences, save_joined
from neureo.data.layers import Layer, LayerWriter, row_ranges
from neureo.data.units import Languages
from neureo.experiment.stages.corpus import TEXT, Sides, held_out_pairs, lines_of
from neureo.experiment.stages.models import PART
from neureo.features.counterparts.names import NameModel
from neureo.lm.classes import induce_classes
from neureo.text.characters import normalize
from neureo.text.escapes import unescape, unescape_words
from neureo.text.pipeline import TextPipeline
from neureo.text.sentence import Sentence
from neureo.text.settings import CleanSettings, TextSettings
from neureo.text.version1 import load_pipeline

SCORING_REFERENCES, TUNING_REFERENCES, CLEANING = "scoring.json", "tuning.json", "cleaning.json"
KEPT = "kept.npy"  # for each of the user's pairs, whether it is in the training text
SIDES = ("source_text", "target_text")

_NAME_PAIRS = 60_000
_SAMPLE_WORDS = 2_500_000  # on either side; tokenising, casing and splitting are learned from no more

Pipelines = tuple[TextPipeline, TextPipeline]
_MISMATCHED, _PIPELINE = "mismatched.json", "pipeline"


class _PipelineSample(NamedTuple):
    """What one side's pipeline is learned from."""

    text: Layer
    language: str | None
    settings: TextSettings
    reversible: bool


def training_text(
    out: Path,
    pairs: Path,
    dev: Path | None,
    languages: Languages,
    sides: Sides,
    tokenized: bool,
    cleaning_settings: CleanSettings,
    work: Path,
) -> None:
    """Learn how each side becomes words, apply that, and drop what training cannot use or a held-out `dev` has."""
    status("Preparing the training text")
    given, held = Corpus.load(pairs), held_out_pairs(dev)
    keep = np.ones(len(given), bool)
    keep[np.concatenate(held)] = False
    corpus = _tokenized(out, given, keep, languages, sides, tokenized, work)
    if given.links is not None and any(side.split for side in sides):
        notice("Splitting changes the tokens, so the given word alignment is not used and the text is aligned anew.")
    cleaning = clean(corpus.words.lengths, corpus.target.lengths, cleaning_settings)
    passages = []
    if cleaning_settings.check_pairs:
        found = screen(corpus, cleaning.keep)
        for finding in found.findings:
            notice(finding)
        cleaning, passages = cleaning.without(copied=found.copied, mismatched=found.mismatched), found.passages
    write_json(out / _MISMATCHED, passages)
    summary = cleaning.summary(corpus.place, len(held.dev), len(held.copies))
    if not cleaning.keep.any():
        raise NeureoError(f"{summary} Check the corpus, or raise clean.max_length and clean.max_ratio.")
    (status if cleaning.keep.all() and not len(held.copies) else notice)(summary)
    write_json(out / CLEANING, {"kept": int(cleaning.keep.sum()), "dropped": cleaning.counts})
    keep[keep.copy()] = cleaning.keep
    np.save(out / KEPT, keep)
    save_joined(out, corpus.parts(cleaning.keep))


def matching_pairs(out: Path, pairs: Path, training: Path) -> None:
    """Store the held-out pairs, less those from passages where the sides of the corpus do not match."""
    corpus = Corpus.load(pairs)
    corpus.select(np.flatnonzero(outside_of(read_json(training / _MISMATCHED), corpus))).save(out)


def held_out_text(out: Path, pairs: Path, training: Path, tokenized: bool) -> None:
    """Store a dev or test set in the words of the training text."""
    _encoded_pairs(Corpus.load(pairs), _load_pipelines(training), tokenized).save(out)


def monolingual_text(out: Path, text: Path, training: Path, tokenized: bool, work: Path) -> None:
    """Store more target text in the words of the training text."""
    lines, writer = Layer.load(text, TEXT), LayerWriter(out, TEXT)
    shards = [lines[rows.start : rows.stop] for rows in row_ranges(lines.ids.offsets)]
    encode = partial(_encode_lines, training, tokenized)
    for folder in run_shards(encode, shards, work, "Tokenising", holds_gil=True):
        writer.add(Layer.load(folder, TEXT))
    writer.close()


def references(out: Path, pairs: Sequence[Path], training: Path, tokenized: bool) -> None:
    """Store each sentence's references as they are scored, and as tuning sees them: in tokens, but with none split."""
    as_given = [list(map(normalize, lines_of(Corpus.load(folder).target))) for folder in pairs]
    text = load_pipeline(training / SIDES[1])
    if tokenized:
        as_given = [list(map(unescape, lines)) for lines in as_given]
        as_tokens = [[" ".join(text.recased_tokens(line.split(" "))) for line in lines] for lines in as_given]
    else:
        as_tokens = [[text.decode(words, tokenized=True) for words in text.encode_all(lines)] for lines in as_given]
    for name, columns in ((SCORING_REFERENCES, as_given), (TUNING_REFERENCES, as_tokens)):
        write_json(out / name, list(zip(*columns, strict=True)))


def name_model(out: Path, pairs: Path, training: Path) -> None:
    """Learn to tell names, from those of the user's raw `pairs` that the `training` text kept."""
    status("Learning to tell names")
    kept, text = np.flatnonzero(np.load(training / KEPT)), load_pipeline(training / SIDES[0])
    corpus = Corpus.load(pairs).select(kept[:: len(kept) // _NAME_PAIRS + 1])
    tokens = (text.tokenize(text.without_layout(line)) for line in lines_of(corpus.words))
    NameModel.fit(zip(tokens, lines_of(corpus.target), strict=True), text.split_word).save(out / PART)


def word_classes(out: Path, text: Path, seed: int) -> None:
    status("There are no tags, so word classes are induced in their place")
    corpus = Corpus.load(text)
    tags = corpus.words.mapped(induce_classes(corpus.words, seed=seed).__getitem__)
    replace(corpus, source=corpus.source.having(tags=tags)).save(out)


def _tokenized(
    out: Path, corpus: Corpus, keep: np.ndarray, languages: Languages, sides: Sides, tokenized: bool, work: Path
) -> Corpus:
    """Learn and save each side's pipeline, from a sample if the corpus is large, and encode the pairs to `keep`."""
    words = max(corpus.words.token_count, corpus.target.token_count)
    sample = np.flatnonzero(keep)
    if is_large := words > _SAMPLE_WORDS:
        sample = sample[np.linspace(0, len(sample) - 1, max(1, len(sample) * _SAMPLE_WORDS // words)).astype(int)]
    learned_from = corpus.select(sample)
    both = list(map(_PipelineSample, (learned_from.words, learned_from.target), languages, sides, (False, True)))
    if not is_large:
        (source_text, source), (target_text, target) = (_learned(side, tokenized) for side in both)
        _save_pipelines(out, source_text, target_text, None if tokenized else learned_from)
        return _recoded(learned_from, source, target, (source_text, target_text))
    folders = run_shards(partial(_learn_side, tokenized), both, work / "sides", "Learning words", holds_gil=True)
    source_text, target_text = (load_pipeline(folder / _PIPELINE) for folder in folders)
    _save_pipelines(out, source_text, target_text, None if tokenized else learned_from)
    shards = [(corpus.part(rows), np.flatnonzero(~keep[rows.start : rows.stop])) for rows in corpus.shards()]
    folders = run_shards(partial(_encode_pairs, out, tokenized), shards, work / "shards", "Tokenising", holds_gil=True)
    save_joined(work / "joined", map(Corpus.load, folders))
    return Corpus.load(work / "joined")


def _save_pipelines(out: Path, source: TextPipeline, target: TextPipeline, raw: Corpus | None) -> None:
    if raw is not None:
        target = target.with_clock(source, lines_of(raw.words), lines_of(raw.target))
    source.save(out / SIDES[0])
    target.save(out / SIDES[1])


def _learn_side(tokenized: bool, side: _PipelineSample, out: Path) -> None:
    _learned(side, tokenized)[0].save(out / _PIPELINE)


def _learned(side: _PipelineSample, tokenized: bool) -> tuple[TextPipeline, Layer]:
    layer, language, settings, reversible = side
    if tokenized:
        text, words = TextPipeline.learn_from_tokens(list(layer), language, settings, reversible)
        return text, Layer.of(words)
    lines = lines_of(layer)
    if 100 * sum("&apos;" in line or "&quot;" in line for line in lines) > len(lines):
        notice("The raw text holds Moses' escapes, such as &apos;. If it is tokenised, set data.tokenized=true.")
    text, words = TextPipeline.learn_and_encode(lines, language, settings, reversible=reversible)
    return text, Layer.of(words)


def _load_pipelines(training: Path) -> Pipelines:
    return load_pipeline(training / SIDES[0]), load_pipeline(training / SIDES[1])


def _encode_pairs(training: Path, tokenized: bool, shard: tuple[Corpus, np.ndarray], out: Path) -> None:
    corpus, left_out = shard
    kept = corpus.select(np.delete(np.arange(len(corpus)), left_out))
    _encoded_pairs(kept, _load_pipelines(training), tokenized).save(out)


def _encode_lines(training: Path, tokenized: bool, shard: Layer, out: Path) -> None:
    Layer.of(load_pipeline(training / SIDES[1]).encode_all(lines_of(shard), tokenized)).save(out, TEXT)


def _encoded_pairs(corpus: Corpus, texts: Pipelines, tokenized: bool) -> Corpus:
    source, target = (
        Layer.of(map(text.encode_tokens, layer) if tokenized else text.encode_all(lines_of(layer)))
        for layer, text in zip((corpus.words, corpus.target), texts, strict=True)
    )
    return _recoded(corpus, source, target, texts)


def _recoded(corpus: Corpus, source: Layer, target: Layer, texts: Pipelines) -> Corpus:
    """The corpus in new words, with as much of its annotation as still fits them."""
    if len(corpus.layers) == 1 or (not texts[0].splits_words and np.array_equal(source.lengths, corpus.words.lengths)):
        sentences = corpus.source.having(words=source)
    else:
        sentences = Sentences.of(map(partial(_reworded, texts[0]), corpus.source, source))
    links = None if any(text.splits_words for text in texts) else corpus.links
    return replace(corpus, source=sentences, target=target, links=links)


def _reworded(text: TextPipeline, sentence: Sentence, words: list[str]) -> Sentence:
    if not text.splits_words and len(words) == len(sentence):
        return replace(sentence, words=words)
    if sentence.tags is None:
        return Sentence(words)
    tokens = text.recased_tokens(unescape_words(list(sentence.words)))
    tags = [tag for token, tag in zip(tokens, sentence.tags, strict=True) for _ in text.split_word(token)]
    return Sentence(words, tags)
