"""Finding the pairs of a corpus that are no translations: copies, runs where the sides have slipped, and strays.

Each pair is ranked among pairs made by chance. One that is no translation is as likely to get any rank, and a
translation beats nearly all. Nothing is dropped unless many ranks together show damage.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from neureo.align.copies import find_copies
from neureo.align.evidence import PairEvidence
from neureo.align.runs import Run, confirmed, find_runs
from neureo.core.errors import NeureoError
from neureo.data.corpus import Corpus

_FEWEST_PAIRS, _FEWEST_WORDS = 200, 7  # that can be judged; the words of both sides
_FIRST_LOOK = 100_000  # pairs, evenly spread; the others are judged only if these show damage
_CHANCE_PAIRS, _PASSAGE = 5000, 16
_RANK_BANDS = 0.5, 0.25, 0.1, 0.05, 0.02, 0.01
_FEWEST_STRAYS, _LEAST_STRAY_SHARE = 30, 0.02
_MOST_CROWDING = 1.6  # a band of ranks that is fuller than the strays alone would make it holds many translations
_DAMAGE_TO_LEARN_AGAIN, _LEAST_KEPT = 0.15, 1 / 3
_NAMED_RUNS = 5
_OVERRULE = "set clean.check_pairs=false to train on it as it is"

Passage = tuple[str | None, int, int]  # a file, and its first and last line


@dataclass(frozen=True)
class Screening:
    copied: np.ndarray  # pairs with the same text on both sides
    mismatched: np.ndarray  # pairs whose sides have nothing to do with each other
    passages: list[Passage]  # where the sides do not match at all
    findings: list[str]  # for the user


def screen(corpus: Corpus, usable: np.ndarray) -> Screening:
    """Judge the usable pairs, given as a mask. A corpus of which little would be left is refused."""
    pairs = np.flatnonzero(usable)
    copied = find_copies(corpus.words, corpus.target, pairs)
    pairs = np.setdiff1d(pairs, copied, assume_unique=True)
    if len(pairs) < _LEAST_KEPT * usable.sum():
        raise NeureoError(
            f"{len(copied):,} of the {usable.sum():,} pairs that were checked have the same text on both sides "
            f"(the first is {corpus.place(copied[0])}). Give the translations as the target side, or {_OVERRULE}."
        )
    runs, strays = _mismatches(corpus, pairs)
    mismatched = _dropped(pairs, runs, strays)
    findings = [_finding(corpus, run, pairs) for run in runs[:_NAMED_RUNS]]
    if len(runs) > _NAMED_RUNS:
        findings.append(f"The sides stop matching in {len(runs) - _NAMED_RUNS:,} more places.")
    if (left := len(pairs) - len(mismatched)) < _LEAST_KEPT * usable.sum():
        outcome = f"Only {left:,} of the {usable.sum():,} pairs that were checked seem to be translations."
        raise NeureoError(" ".join([*findings, outcome, f"Make the sides match line by line, or {_OVERRULE}."]))
    return Screening(copied, mismatched, [passage for run in runs for passage in _passages(corpus, run)], findings)


def outside_of(passages: Sequence[Passage], corpus: Corpus) -> np.ndarray:
    """[pair] bool, for pairs that were held out from the screened corpus."""
    places = map(corpus.place, range(len(corpus)))
    return np.array(
        [not any(file == at.file and low <= at.line <= high for file, low, high in passages) for at in places]
    )


def _mismatches(corpus: Corpus, pairs: np.ndarray) -> tuple[list[Run], np.ndarray]:
    judged = pairs[(corpus.words.lengths + corpus.target.lengths)[pairs] >= _FEWEST_WORDS]
    if len(judged) < _FEWEST_PAIRS:
        return [], pairs[:0]
    trusted, chance_pairs = pairs, _chance_pairs(corpus, judged)
    if chance_pairs.shape[1] < _FEWEST_PAIRS:  # a few sentences, over and over
        return [], pairs[:0]
    for _ in range(2):
        evidence = PairEvidence(corpus.words, corpus.target, pairs, trusted)
        chance = np.sort(evidence.of(*chance_pairs))
        step = len(judged) // _FIRST_LOOK + 1
        runs, strays = _damage(evidence, judged[::step], chance, len(corpus))
        if step > 1 and (runs or len(strays)):
            runs, strays = _damage(evidence, judged, chance, len(corpus))
        trusted = np.setdiff1d(pairs, _dropped(pairs, runs, strays), assume_unique=True)
        if not _FEWEST_PAIRS <= len(trusted) < (1 - _DAMAGE_TO_LEARN_AGAIN) * len(pairs):
            break
    return runs, strays


def _damage(evidence: PairEvidence, pairs: np.ndarray, chance: np.ndarray, count: int) -> tuple[list[Run], np.ndarray]:
    """The runs and the strays. A pair's rank is the share of the chance pairs that fit better, and never 0."""
    ranks = 1 - np.searchsorted(chance, evidence.of(pairs, pairs), "right") / (len(chance) + 1)
    runs = find_runs(pairs, ranks, count)
    outside = ~np.isin(pairs, _dropped(pairs, runs, pairs[:0]))
    return confirmed(runs, evidence, count), pairs[outside & (ranks > _stray_rank(ranks[outside]))]


def _chance_pairs(corpus: Corpus, pairs: np.ndarray) -> np.ndarray:
    """[(source, target), pair] of sentences from the same passage, which share a topic as those of a shifted run do."""
    random = np.random.default_rng(0)
    places = random.integers(len(pairs), size=2 * _CHANCE_PAIRS)
    steps = random.integers(2, _PASSAGE, len(places)) * random.choice([-1, 1], len(places))
    sources, targets = pairs[places], pairs[(places + steps) % len(pairs)]
    is_fair = sources % 2 == targets % 2  # their judge has seen neither
    for side in (corpus.words, corpus.target):
        is_fair &= side.select(sources).row_hashes() != side.select(targets).row_hashes()
    return np.stack([sources, targets])[:, is_fair]


def _stray_rank(ranks: np.ndarray) -> float:
    """The rank from which most pairs are strays, or 1. Strays fill the worse ranks evenly; translations thin out."""
    strays = 2 * int((ranks > 0.5).sum())
    if strays < max(_FEWEST_STRAYS, _LEAST_STRAY_SHARE * len(ranks)):
        return 1
    for high, low in pairwise(_RANK_BANDS):
        if ((low < ranks) & (ranks <= high)).sum() > _MOST_CROWDING * strays * (high - low):
            return high if high < 0.5 else 1
    return low


def _dropped(pairs: np.ndarray, runs: list[Run], strays: np.ndarray) -> np.ndarray:
    inside = [pairs[slice(*np.searchsorted(pairs, [run.start, run.end]))] for run in runs]
    return np.unique(np.concatenate([strays, *inside]))


def _passages(corpus: Corpus, run: Run) -> list[Passage]:
    files = np.zeros(1) if corpus.places is None else corpus.places[run.start : run.end, 0]
    edges = [run.start, *(run.start + 1 + np.flatnonzero(np.diff(files))).tolist(), run.end]
    return [(*corpus.place(start), corpus.place(end - 1).line) for start, end in pairwise(edges)]


def _finding(corpus: Corpus, run: Run, pairs: np.ndarray) -> str:
    first, last = corpus.place(run.start), corpus.place(run.end - 1)
    until = "to the end" if run.end > pairs[-1] else f"up to {last}"
    finding = f"The sides stop matching at {first}: from there {until}, they are not translations of each other."
    if run.start <= pairs[0]:
        finding = f"From the start {until}, the two sides are not translations of each other."
    if not run.shift:
        return finding
    lines, way = f"{abs(run.shift)} line{'s' * (abs(run.shift) > 1)}", "later" if run.shift > 0 else "earlier"
    return f"{finding} They are shifted: a source line's translation stands {lines} {way}."
