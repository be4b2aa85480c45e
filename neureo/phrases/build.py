"""Build a phrase table from an aligned corpus, as Moses' training does.

Each step works on shards of the corpus, branches of the trie or bins of target phrases. The text alone decides
those, and memory holds one for each thread.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from neureo.core.errors import NeureoError
from neureo.core.resources import spare_memory
from neureo.core.runner import run_shards
from neureo.core.storage import load_arrays, save_arrays
from neureo.data.corpus import Corpus
from neureo.phrases.assembly import assemble
from neureo.phrases.bins import bin_bytes
from neureo.phrases.branches import PAIRS, answer_targets, write_pairs, write_scores
from neureo.phrases.lexical import LinkCounts, save_probabilities
from neureo.phrases.occurrences import OCCURRENCES, branch_keys, read_branch, write_occurrences
from neureo.phrases.settings import PhraseSettings
from neureo.phrases.significance import SignificanceTest
from neureo.phrases.smoothing import Smoothing
from neureo.text.vocabulary import Vocabulary

SHARD_WORDS, BRANCH_WORDS = 2**18, 2**17  # source words; each starts about five occurrences

_SURVEY = "survey"
_SAMPLES_PER_BRANCH = 128
_BRANCHES_PER_TARGET_BIN = 2
_SHARD_MEMORY = 2**28  # about what any step takes for one shard, or for a branch of the usual size
_MEMORY_PER_BYTE = 12  # of a branch's occurrences


def write_table(path: Path, corpus: Corpus, settings: PhraseSettings, work: Path) -> None:
    """The corpus is a stored one. The folder `work` keeps the finished shards, and is the caller's to remove."""
    settings, shards = settings.for_corpus(corpus.words.token_count), corpus.shards(SHARD_WORDS)
    spare = spare_memory()
    workers = _workers(spare, _SHARD_MEMORY)
    run = partial(run_shards, workers=workers)
    surveys = run(partial(_survey, corpus), shards, work / "links", "Counting links")
    bounds = _merge_surveys(surveys, work / "lexicon")
    step = partial(_extract, corpus, settings, work / "lexicon", bounds)
    extracted = run(step, shards, work / "occurrences", "Extracting phrases")
    test = None
    if settings.significance_pruning:
        test = SignificanceTest.prepare(corpus, shards, settings.max_length, work / "index", workers)

    sizes = sum(bin_bytes(folder / OCCURRENCES, len(bounds) + 1) for folder in extracted)
    workers = _workers(spare, max(_SHARD_MEMORY, _MEMORY_PER_BYTE * int(np.max(sizes))))
    target_bins = len(bounds) // _BRANCHES_PER_TARGET_BIN + 1
    step = partial(_count, corpus, list(zip(shards, extracted, strict=True)), settings, test, target_bins, spare // 4)
    branches = run(step, range(len(bounds) + 1), work / "pairs", "Counting phrases", workers=workers)
    smoothing = _smoothing(branches, settings)
    answers = run(partial(answer_targets, branches), range(target_bins), work / "targets", "Counting target phrases")
    scores = run(
        partial(write_scores, branches, answers, smoothing), range(len(branches)), work / "scores", "Scoring phrases"
    )
    assemble(path, branches, scores, [Vocabulary(side.values) for side in (corpus.words, corpus.target)], settings)


def _workers(spare: int, each: int) -> int:
    """A quarter of the memory is for the text."""
    return max(spare * 3 // 4 // each, 1)


def _survey(corpus: Corpus, rows: range, out: Path) -> None:
    """Count the links of a shard, and take a sample of its phrases to cut the branches by."""
    part = corpus.part(rows)
    links = part.known_links
    lengths = np.repeat(np.column_stack([part.words.lengths, part.target.lengths]), links.lengths, axis=0)
    if (is_outside := ((links.values < 0) | (links.values >= lengths)).any(axis=1)).any():
        place = corpus.place(rows.start + int(np.searchsorted(links.offsets, is_outside.argmax(), side="right")) - 1)
        raise NeureoError(f"A link of {place} is out of range. Give links that were made for this text.")
    sample = branch_keys(part.words.ids.values)[1][:: max(BRANCH_WORDS // _SAMPLES_PER_BRANCH, 1)]
    save_arrays(out / _SURVEY, {**LinkCounts.of(part)._asdict(), "sample": sample})
    corpus.release_pages()


def _merge_surveys(folders: Sequence[Path], lexicon: Path) -> np.ndarray:
    """Save the word translation probabilities, and return the bounds of the branches."""
    surveys = (load_arrays(folder / _SURVEY)[0] for folder in folders)
    save_probabilities(lexicon, LinkCounts.summed(LinkCounts(each["keys"], each["counts"]) for each in surveys))
    sample = np.sort(np.concatenate([load_arrays(folder / _SURVEY)[0]["sample"].copy() for folder in folders]))
    return np.unique(sample[:: min(_SAMPLES_PER_BRANCH, BRANCH_WORDS)][1:])


def _extract(
    corpus: Corpus, settings: PhraseSettings, lexicon: Path, bounds: np.ndarray, rows: range, out: Path
) -> None:
    write_occurrences(corpus.part(rows), settings, lexicon, bounds, out)
    corpus.release_pages()


def _count(
    corpus: Corpus,
    shards: Sequence[tuple[range, Path]],
    settings: PhraseSettings,
    test: SignificanceTest | None,
    target_bins: int,
    spare: int,
    branch: int,
    out: Path,
) -> None:
    occurrences = read_branch(corpus, shards, branch, settings.max_length, spare)
    write_pairs(occurrences, bool(settings.prune), test, target_bins, out)


def _smoothing(branches: Sequence[Path], settings: PhraseSettings) -> Smoothing:
    seen, kept = np.zeros(6, np.int64), 0
    for arrays, counts_of_counts in (load_arrays(folder / PAIRS) for folder in branches):
        seen, kept = seen + counts_of_counts, kept + len(arrays["counts"])
    if not kept:
        remedy = "Turn significance pruning off" if settings.significance_pruning else "Check the links"
        raise NeureoError(f"The corpus gives no phrase pairs. {remedy}, or give more text.")
    return Smoothing.kneser_ney(seen) if settings.smoothing == "kneser-ney" else Smoothing()
