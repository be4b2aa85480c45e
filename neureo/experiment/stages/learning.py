"""The stages for online adaptation: the model's aligner, its translation memory, and the weights of learned phrases."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from neureo.align.shards import ALIGNER
from neureo.core.console import status
from neureo.core.sharding import run_shards, sharded
from neureo.core.storage import link_or_copy
from neureo.data.cleaning import clean
from neureo.data.corpus import Corpus
from neureo.experiment.stages.models import PART
from neureo.experiment.stages.preparation import KEPT
from neureo.features.adaptation import LEARNED
from neureo.features.options import PhrasePair
from neureo.search.problem.inputs import SearchInput
from neureo.text.settings import CleanSettings
from neureo.translator.memory import save_sentences, save_sentences_shard
from neureo.translator.translator import Translator
from neureo.tuning.pool import Candidates
from neureo.tuning.settings import TuneSettings
from neureo.tuning.tuner import tune

_MOST_SENTENCES = 400  # the last of the dev set, which have learned the most
_MOST_ITERATIONS = 2


def aligner(out: Path, aligned: Path) -> None:
    link_or_copy(aligned / ALIGNER, out / PART)


def memory(
    out: Path, pairs: Path, text: Path, returned: Sequence[Path], cleaning: CleanSettings, tokenized: bool, work: Path
) -> None:
    """Store those of the user's `pairs` that the training `text` kept, and the held-out ones that were `returned`."""
    status("Storing the training sentences")
    corpora = [(Corpus.load(pairs), np.load(text / KEPT))]
    if returned:
        given, words = map(Corpus.load, returned)
        corpora.append((given, clean(words.words.lengths, words.target.lengths, cleaning).keep))
    shards = [
        (corpus.part(rows), np.flatnonzero(keep[rows.start : rows.stop]))
        for corpus, keep in corpora
        for rows in corpus.shards()
    ]
    folders = run_shards(_memory_shard, shards, work, "Storing", holds_gil=True)
    save_sentences(out / PART, [folder / PART for folder in folders], tokenized)


def _memory_shard(shard: tuple[Corpus, np.ndarray], out: Path) -> None:
    kept = shard[0].select(shard[1])
    save_sentences_shard(out / PART, zip(map(" ".join, kept.words), map(" ".join, kept.target), strict=True))


def rehearsed(
    translator: Translator,
    inputs: Sequence[SearchInput],
    targets: Sequence[Sequence[str]],
    references: Sequence[Sequence[str]],
    candidates: Callable[[np.ndarray, int, Sequence[SearchInput]], list[Candidates]],
    weights: np.ndarray,
    settings: TuneSettings,
    seed: int,
) -> np.ndarray:
    """Tune the weights of learned phrases, on a dev set that the translator learns line by line, as in post-editing.

    The other weights stay, so that a model which has learned nothing is tuned for just that.
    """
    memory = translator.model.memory
    if (phrases := memory.phrases) is None or not settings.iterations:
        return weights
    status("Tuning the weights of learned phrases")
    inputs = [replace(source) for source in inputs]  # without their options so far
    for source, target in zip(inputs, targets, strict=True):
        source.extra_options[phrases] = phrases.extra_options(source.lattice)
        words = source.lattice.sentence.words if source.lattice.sentence else []
        phrases.add([PhrasePair(words, target, memory.aligned(words, target))])
    inputs, references = inputs[-_MOST_SENTENCES:], references[-_MOST_SENTENCES:]

    # [weight, tuned value]: the first value scales all the other features together.
    own = np.array(translator.features.named(np.arange(len(weights)))[LEARNED])
    basis = np.column_stack([weights, np.eye(len(weights))[:, own]])
    basis[own, 0] = 0

    def decode(values: np.ndarray, numbers: Sequence[int], _widening: int) -> list[Candidates]:
        lists = sharded(partial(candidates, basis @ values / abs(values[0]), 1), [inputs[number] for number in numbers])
        return [found._replace(features=found.features @ basis) for found in lists]

    brief = settings.model_copy(
        update={"method": "expected-bleu", "iterations": min(settings.iterations, _MOST_ITERATIONS)}
    )
    values = tune(decode, references, np.append(1, weights[own]), brief, seed).weights
    return basis @ values / values[0] if values[0] > 0 else weights
