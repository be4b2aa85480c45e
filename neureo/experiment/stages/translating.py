"""The stages that put a model together and run it on a dev or test set."""

import gc
import json
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from neureo.core.console import status, tracked
from neureo.core.sharding import sharded
from neureo.core.storage import read_json, write_json, write_text
from neureo.data.corpus import Corpus
from neureo.experiment.settings import Hardware
from neureo.experiment.stages.corpus import lines_of
from neureo.experiment.stages.learning import rehearsed
from neureo.experiment.stages.models import PART, model_parts
from neureo.experiment.stages.preparation import TUNING_REFERENCES
from neureo.lattice.builder import load_builder, oracle_lattices
from neureo.lattice.graph import Lattice
from neureo.lattice.statistics import lattice_statistics
from neureo.search.problem.inputs import SearchInput
from neureo.search.results import Derivation
from neureo.text.characters import is_unspaced
from neureo.text.pieces import TIE, join_subwords
from neureo.text.pipeline import TextPipeline
from neureo.text.sentence import Sentence
from neureo.translator.batching import in_batches, on_all_cores
from neureo.translator.directory import assemble_model
from neureo.translator.quality import ConfidenceModel
from neureo.translator.sentence import with_literals
from neureo.translator.settings import ModelSpec
from neureo.translator.translator import Translator, load
from neureo.translator.writer import Answer, format_jsonl
from neureo.tuning.pool import Candidates
from neureo.tuning.settings import TuneSettings
from neureo.tuning.tuner import tune
from neureo.waw.evaluation import evaluate_waw
from neureo.waw.loading import load_waw
from neureo.waw.state_memory import state_memory

Item = TypeVar("Item", bound=Sentence | Lattice)
Result = TypeVar("Result")
Weights = Mapping[str, Sequence[float]]

TEXT, RECORDS, WORDS = "test.txt", "test.jsonl", "words.json"
FIGURES, TUNING = "figures.json", "tuning.json"
# The sampling window, and the limit under early pruning (Bisazza and Federico 2013, Table 4).
RANKING_LIMITS = (10, 18)
_WARM_UP_SENTENCES = 4


def model(out: Path, spec: ModelSpec, parts: Mapping[str, Path], weights: Weights) -> None:
    assemble_model(out / "model", spec, model_parts(parts), weights)


def tuned(
    out: Path,
    untuned: Path,
    dev: Path,
    references: Path,
    guess_tags: bool,
    oracle: Path | None,
    settings: TuneSettings,
    seed: int,
    raw: Path | None,
    hardware: Hardware,
) -> None:
    """Tune a model's weights on dev, and fit its confidence.

    Under torchrun each rank decodes its share, and all run the same seeded optimiser on all the candidates.
    """
    translator = _load(untuned, hardware)
    sources = _sources(Corpus.load(dev), guess_tags, oracle)
    if raw and not oracle and (translator.scores_sentences or translator.model.names):
        sources = _read(translator, raw)  # only whole lines show their names, and their own numbers and tags
    inputs = translator.prepare(sources)
    translator = translator.with_estimates(inputs)
    target_text = translator.model.target_text

    @cache
    def searcher(widening: int) -> Translator:
        beams = {"beam": widening * translator.search.beam, "neural_beam": widening * translator.search.neural_beam}
        return translator if widening == 1 else translator.searching(**beams)

    def candidates(weights: np.ndarray, widening: int, share: Sequence[Any]) -> list[Candidates]:
        def search(part: Sequence[Any]) -> list[Candidates]:
            lists = searcher(widening).decode(part, settings.nbest, weights, distinct=True)
            return [Candidates(_recombined(target_text, found.words), found.features, found.fixed) for found in lists]

        return on_all_cores(translator, search, share)

    texts = [
        [" ".join(_as_scored(target_text, text.split())) for text in own]
        for own in read_json(references / TUNING_REFERENCES)
    ]
    result = tune(
        lambda weights, numbers, widening: sharded(
            partial(candidates, weights, widening), [inputs[n] for n in numbers]
        ),
        texts,
        translator.features.weights,
        settings,
        seed,
    )
    history = [
        {
            "label": trial.label,
            "weights": trial.weights,
            settings.metric: trial.score,
            "length_ratio": trial.length_ratio,
            "candidates": trial.candidates,
        }
        for trial in result.history
    ]
    scores = {settings.metric: result.score, "length_ratio": result.length_ratio}
    # This comes first, since rehearsing teaches the translator the dev set.
    confidence = _fitted_confidence(translator, inputs, texts, result.weights) if settings.iterations else None
    weights = rehearsed(translator, inputs, Corpus.load(dev).target, texts, candidates, result.weights, settings, seed)
    found = {"weights": translator.features.named(weights), "stand_ins": translator.search.stand_ins}
    write_json(out / TUNING, found | {"confidence": confidence, "dev": scores, "history": history})


def _fitted_confidence(
    translator: Translator, inputs: Sequence[SearchInput], references: Sequence[Sequence[str]], weights: np.ndarray
) -> dict[str, Any]:
    from sacrebleu import CHRF

    def search(part: Sequence[SearchInput]) -> list[Derivation]:
        return [entries.translation() for entries in translator.decode(part, 1, weights)]

    found = sharded(partial(on_all_cores, translator, search), inputs)
    texts = map(" ".join, _recombined(translator.model.target_text, [best.words for best in found]))
    metric = CHRF()
    scores = [metric.sentence_score(text, its).score / 100 for text, its in zip(texts, references, strict=True)]
    return ConfidenceModel.fit(found, scores).model_dump()


def translated(
    out: Path,
    system: Path,
    text: Path,
    guess_tags: bool,
    oracle: Path | None,
    hardware: Hardware,
    raw: Path | None,
) -> None:
    """Translate a dev or test set.

    Its `raw` lines are translated as a user's are, since its words have only the classes of their placeables.
    """
    translator, corpus = _load(system, hardware), Corpus.load(text)

    def translate(sources: Sequence[Sentence | Lattice]) -> list[tuple[Lattice, Derivation]]:
        inputs = translator.prepare(sources)
        lists = translator.decode(inputs)
        return [(source.lattice, best.translation(0)) for source, best in zip(inputs, lists, strict=True)]

    def answer(sources: Sequence[Sentence]) -> list[Answer]:
        return [best for best, *_ in translator.searched(sources, tokenized=False)]

    figures: dict[str, Any] = {"weights": translator.features.named(translator.features.weights)}
    builder, lines = translator.model.lattice_builder, lines_of(Corpus.load(raw).words) if raw and not oracle else []
    if builder is not None or not lines:
        results, seconds = _timed(translate, _sources(corpus, guess_tags, oracle))
        lattices, translations = zip(*results, strict=True)
        texts = [translator.finish(best.words, tokenized=raw is None) for best in translations]
        if builder is not None:
            chosen = [[edge for phrase in best.phrases for edge in phrase.edges] for best in translations]
            figures["lattice"] = lattice_statistics(builder, corpus.source, corpus.links, lattices, chosen)
    if lines:
        answers, seconds = _timed(answer, [translator.frontend.sentence(line, False) for line in lines])
        texts, translations = [best.text for best in answers], tuple(best.derivation for best in answers)
    write_json(out / WORDS, [best.words for best in translations])
    _write_output(out, corpus, texts, map(format_jsonl, texts, translations), seconds, figures)


def put_in_order(out: Path, system: Path, text: Path, guess_tags: bool, hardware: Hardware, raw: Path | None) -> None:
    """Preorder a text. Its `raw` lines give back the numbers and placeholders, of which it has only the classes."""
    translator, corpus = _load(system, hardware), Corpus.load(text)
    orders, seconds = _timed(translator.frontend.orders, decoded_sentences(corpus.source, guess_tags))
    given = map(with_literals, _read(translator, raw)) if raw else corpus.source
    texts = [
        (own if len(own) == len(order) else sentence).permuted(order).text
        for own, sentence, order in zip(given, corpus.source, orders, strict=True)
    ]
    records = (
        json.dumps({"text": text, "order": order}, ensure_ascii=False)
        for text, order in zip(texts, orders, strict=True)
    )
    _write_output(out, corpus, texts, records, seconds, {})


def ranking(out: Path, waw: Path | None, text: Path, guess_tags: bool, hardware: Hardware) -> None:
    """Measure how well a WaW model ranks the next word; without one, how well distortion does."""
    corpus, ranker = Corpus.load(text), load_waw(waw / PART, hardware.device) if waw else None
    sentences = decoded_sentences(corpus.source, guess_tags)
    write_json(
        out / FIGURES, {limit: evaluate_waw(ranker, sentences, corpus.known_links, limit) for limit in RANKING_LIMITS}
    )


def _load(system: Path, hardware: Hardware) -> Translator:
    return load(system / "model", device=hardware.device, threads=hardware.threads)


def _read(translator: Translator, raw: Path) -> list[Sentence]:
    return [translator.frontend.sentence(line, False) for line in lines_of(Corpus.load(raw).words)]


def decoded_sentences(sentences: Sequence[Sentence], guess_tags: bool) -> Sequence[Sentence]:
    return [replace(sentence, tags=None, chunks=None) for sentence in sentences] if guess_tags else sentences


def _sources(corpus: Corpus, guess_tags: bool, oracle: Path | None) -> Sequence[Sentence | Lattice]:
    if oracle is None:
        return decoded_sentences(corpus.source, guess_tags)
    return oracle_lattices(load_builder(oracle / PART), corpus.source, corpus.known_links)


def _recombined(text: TextPipeline, entries: list[list[str]]) -> list[list[str]]:
    if text.splits_words:
        entries = [text.decode(words, tokenized=True).split() for words in entries]
    return [_as_scored(text, words) for words in entries]


def _as_scored(text: TextPipeline, words: list[str]) -> list[str]:
    """Give the units that scores count: whole words and not subwords, or characters in a script without spaces."""
    if TIE in "".join(words):
        words = join_subwords(words, with_signs=True)
    return [unit for word in words for unit in (word if is_unspaced(word) else [word])] if text.pieces else words


def _timed(function: Callable[[Sequence[Item]], Sequence[Result]], items: Sequence[Item]) -> tuple[list[Result], float]:
    """Return the results, and the CPU-seconds that all ranks and threads spent once the kernels were compiled."""

    def with_seconds(share: Sequence[Item]) -> list[tuple[Result, float]]:
        function(share[:_WARM_UP_SENTENCES])
        batches = list(in_batches(share))
        gc.collect()  # or the garbage of earlier stages is charged to this one
        start = time.process_time()
        with state_memory.bypassed():
            results = [result for batch in tracked(batches, "Decoding", unit="batch") for result in function(batch)]
        seconds = time.process_time() - start
        return [(result, seconds / len(results)) for result in results]

    results, seconds = zip(*sharded(with_seconds, items), strict=True)
    return list(results), sum(seconds)


def _write_output(
    out: Path, corpus: Corpus, texts: list[str], records: Iterable[str], seconds: float, figures: dict[str, Any]
) -> None:
    for name, lines in ((TEXT, texts), (RECORDS, records)):
        with write_text(out / name) as file:
            file.writelines(f"{line}\n" for line in lines)
    words = sum(map(len, corpus.source))
    speed = words / max(seconds, time.get_clock_info("process_time").resolution)
    status(f"Decoded {words:,} words, {speed:,.0f} per CPU-second")
    write_json(out / FIGURES, {"words_per_second": speed, **figures})
