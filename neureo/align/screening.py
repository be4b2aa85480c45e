"""Finds the sentence pairs of a corpus that are no translations: copies, shifted runs, and strays.

Each pair is ranked among pairs made by chance. One that is no translation is as likely to get any rank, and a
translation beats nearly all. Nothing is dropped unless many ranks together show damage.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from neureo.align.aligner import Aligner, sample_pairs
from neureo.align.settings import AlignSettings
from neureo.core.errors import NeureoError
from neureo.core.kernels import kernel
from neureo.core.resources import thread_budget
from neureo.core.storage import release_pages
from neureo.data.corpus import Corpus
from neureo.data.layers import Layer, row_ranges, sliced

_QUICK = AlignSettings(iterations=1, training_words=None)
# What each aligner learns from, both sides counted.
_FEWEST_TRAINING_WORDS, _MOST_WORDS, _SHARE = 150_000, 500_000, 0.02
_PAIRS_AT_ONCE = 2**12
_LENGTH_SPREADS = 0.1, 0.4  # the bounds on the deviation of log length ratios between translations
_ODD_LENGTHS = 0.1  # the share of translations whose lengths say nothing

_FEWEST_SAMPLED, _SAMPLED_PAIRS = 100, 200
_FEWEST_LETTERS = 25  # names and labels are often their own translations
_USUAL_SHARE, _NEARLY_ALL = 0.05, 0.95
_SHARED_WORDS_OF_ONE_LANGUAGE = 0.5

_SWITCH_COST = 9.0  # in nats, at each end of a run; half as much at an end of the corpus
_SHARPNESS = 0.15, 0.4  # the bounds on b, where the ranks of translations have the density b * rank^(b - 1)
_LEAST_MEAN_RANK = 0.38  # chance gives 0.5, and next-door sentences a little less
_LONGEST_SHIFT, _SHIFT_PAIRS, _MARGIN, _LONGEST_LULL = 30, 200, 50, 10
_SURE_LEAD, _CHANCE_LEAD, _FEWEST_UNSHIFTED, _PROOFS = 5, 3, 100, 20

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


class PairEvidence:
    """Weighs whether two sentences translate one another, by their words and their lengths.

    An aligner finds links in any text that it has learned from. So two quick ones learn from half of the `trusted`
    pairs each, and judge the other half of the `pairs`.
    """

    def __init__(self, source: Layer, target: Layer, pairs: np.ndarray, trusted: np.ndarray) -> None:
        self._logs = source_logs, target_logs = [np.log(letter_counts(side) + 3.0) for side in (source, target)]
        self._means = [logs[pairs].mean() for logs in self._logs]
        self._spread = max(target_logs[pairs].std(), _LENGTH_SPREADS[0])
        gaps = np.abs(target_logs - self._means[1] - source_logs + self._means[0])[trusted]
        self._ratio_spread = np.clip(np.median(gaps) / 0.67, *_LENGTH_SPREADS)
        sizes = source.lengths + target.lengths
        words = np.clip(_SHARE * sizes[pairs].sum(), _FEWEST_TRAINING_WORDS, _MOST_WORDS)
        self._judges = []
        for half in (0, 1):
            chosen = sample_pairs(source, target, trusted[trusted % 2 != half], words)
            aligner = Aligner.learn(source.select(chosen), target.select(chosen), _QUICK)
            self._judges.append(aligner.judge((side.values, side.ids) for side in (source, target)))
        self._texts = source.ids.values, target.ids.values

    def of(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Returns the log odds that these sentences translate one another."""
        runs = np.split(np.column_stack([sources, targets]), range(_PAIRS_AT_ONCE, len(sources), _PAIRS_AT_ONCE))
        with ThreadPoolExecutor(thread_budget()) as pool:
            return np.concatenate(list(pool.map(self._of_words, runs))) + self._of_lengths(sources, targets)

    def _of_lengths(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Returns the log odds from log-normal lengths, after Gale and Church (1993)."""
        source, target = self._logs[0][sources] - self._means[0], self._logs[1][targets] - self._means[1]
        odds = ((target / self._spread) ** 2 - ((target - source) / self._ratio_spread) ** 2) / 2
        return np.logaddexp(np.log(_ODD_LENGTHS), odds.clip(max=3) + np.log(self._spread / self._ratio_spread))

    def _of_words(self, pairs: np.ndarray) -> np.ndarray:
        fits = np.zeros(len(pairs))
        for half, judge in enumerate(self._judges):
            own = pairs[:, 0] % 2 == half
            fits[own] = judge(pairs[own])
        for text in self._texts:
            release_pages(text)
        return fits


def letter_counts(side: Layer) -> np.ndarray:
    """Counts each sentence's letters and digits, which do not depend on how it was tokenised."""
    sizes, counts = np.array([len(letters_of(form)) for form in side.values], np.int64), np.zeros(len(side), np.int32)
    for rows in row_ranges(side.ids.offsets):
        text = sliced(side.ids, rows.start, rows.stop)
        counts[rows.start : rows.stop] = np.diff(np.append(0, np.cumsum(sizes[text.values]))[text.offsets])
        release_pages(side.ids.values)
    return counts


def letters_of(text: str) -> str:
    return "".join(filter(str.isalnum, text.lower()))


def find_copies(source: Layer, target: Layer, pairs: np.ndarray) -> np.ndarray:
    """Returns the pairs that were left untranslated, if there are more of them than corpora usually have."""
    if len(pairs) < _FEWEST_SAMPLED:
        return pairs[:0]
    letters = letter_counts(source)
    alike = pairs[((letters == letter_counts(target)) & (letters > 0))[pairs]]
    same = alike[[letters_of("".join(source[pair])) == letters_of("".join(target[pair])) for pair in alike]]
    if len(same) >= _NEARLY_ALL * len(pairs):
        return same
    copies, others = same[letters[same] >= _FEWEST_LETTERS], np.setdiff1d(pairs, same, assume_unique=True)
    if len(copies) <= _USUAL_SHARE * len(pairs) or _is_one_language(source, target, others):
        return pairs[:0]
    return copies


def _is_one_language(source: Layer, target: Layer, pairs: np.ndarray) -> bool:
    """Whether the sides share most words, as two dialects do, where many sentences rightly stay as they are."""
    shares = []
    for pair in pairs[:: len(pairs) // _SAMPLED_PAIRS + 1]:
        words, others = (set(map(letters_of, side[pair])) - {""} for side in (source, target))
        shares.append(len(words & others) / max(len(words), 1))
    return bool(np.median(shares) >= _SHARED_WORDS_OF_ONE_LANGUAGE)


class Run(NamedTuple):
    """A run of pairs whose sides do not match."""

    start: int
    end: int
    shift: int = 0  # from a source sentence to its translation, at the start; 0 if none is found


def find_runs(pairs: np.ndarray, ranks: np.ndarray, count: int) -> list[Run]:
    """Finds the runs of badly ranked pairs. `ranks` are those of some `pairs` out of `count`."""
    sharpness = np.clip(np.log(2) / -np.median(np.log(ranks)), *_SHARPNESS)
    is_inside = _best_states((1 - sharpness) * np.log(ranks) - np.log(sharpness))
    edges = np.flatnonzero(np.diff(is_inside, prepend=False, append=False)).reshape(-1, 2)
    return [
        Run(int(pairs[first]) if first else 0, int(pairs[end - 1]) + 1 if end < len(pairs) else count)
        for first, end in edges
        if ranks[first:end].mean() > _LEAST_MEAN_RANK
    ]


def confirmed(runs: list[Run], evidence: PairEvidence, count: int) -> list[Run]:
    """Returns the runs that hold on a closer look, as a list of names ranks badly too. After many, the rest pass."""
    real: list[Run] = []
    for run in runs:
        if examined := run if len(real) >= _PROOFS else _examined(run, evidence, count):
            real.append(examined)
    return _merged(real)


def _examined(run: Run, evidence: PairEvidence, count: int) -> Run | None:
    """Returns the run if some shift fits clearly best, or if it is long and its own lines fit no better than others."""
    sources, shifts = np.arange(run.start, run.end)[:_SHIFT_PAIRS], np.arange(-_LONGEST_SHIFT, _LONGEST_SHIFT + 1)
    targets = (sources + shifts[:, None]).clip(0, count - 1)
    fits = evidence.of(np.tile(sources, len(shifts)), targets.ravel()).reshape(targets.shape)
    leads = (fits.mean(axis=1) - fits.mean()) * len(sources) ** 0.5 / max(fits.std(), 1e-9)  # in standard errors
    own, shift = leads[_LONGEST_SHIFT], int(shifts[leads.argmax()])
    if leads.max() < max(own, 0) + _SURE_LEAD:
        if len(sources) >= _FEWEST_UNSHIFTED and own < _CHANCE_LEAD:
            return run
        later = Run((run.start + run.end) // 2, run.end)  # its start may have taken in some translations
        return run if later.end - later.start >= _SHIFT_PAIRS and _examined(later, evidence, count) else None
    # The shift tells more exactly where the run starts.
    near = np.arange(max(run.start - _MARGIN, 0), min(run.start + _MARGIN, run.end - 1))
    gains = evidence.of(near, near) - evidence.of(near, (near + shift).clip(0, count - 1))
    return Run(int(near[0] + np.append(0, gains.cumsum()).argmax()), run.end, shift)


def _merged(runs: list[Run]) -> list[Run]:
    """Joins runs that nearly touch, unless they have different shifts."""
    joined = runs[:1]
    for run in runs[1:]:
        if run.start <= joined[-1].end + _LONGEST_LULL and run.shift in (0, joined[-1].shift):
            joined[-1] = joined[-1]._replace(end=run.end)
        else:
            joined.append(run._replace(start=max(run.start, joined[-1].end)))
    return joined


@kernel
def _best_states(gains: np.ndarray) -> np.ndarray:
    """Decides for each pair whether it is in a run, by Viterbi's algorithm. `gains` are the log odds for that."""
    leads, lead = np.empty(len(gains)), -_SWITCH_COST / 2  # of the best path that ends inside, over the best outside
    for pair in range(len(gains)):
        leads[pair] = lead = min(max(lead, -_SWITCH_COST), _SWITCH_COST) + gains[pair]
    states, is_inside = np.empty(len(gains), np.bool_), lead > _SWITCH_COST / 2
    for pair in range(len(gains) - 1, -1, -1):
        states[pair] = is_inside
        is_inside = leads[pair - 1] > (-_SWITCH_COST if is_inside else _SWITCH_COST)
    return states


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
    """Whether each pair of a corpus, held out from the screened one, lies outside the passages."""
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
    """Returns the runs and the strays. A pair's rank is the share of the chance pairs that fit better, and never 0."""
    ranks = 1 - np.searchsorted(chance, evidence.of(pairs, pairs), "right") / (len(chance) + 1)
    runs = find_runs(pairs, ranks, count)
    outside = ~np.isin(pairs, _dropped(pairs, runs, pairs[:0]))
    return confirmed(runs, evidence, count), pairs[outside & (ranks > _stray_rank(ranks[outside]))]


def _chance_pairs(corpus: Corpus, pairs: np.ndarray) -> np.ndarray:
    """Draws [(source, target), pair] from within passages, so that they share a topic as those of a shifted run do."""
    random = np.random.default_rng(0)
    places = random.integers(len(pairs), size=2 * _CHANCE_PAIRS)
    steps = random.integers(2, _PASSAGE, len(places)) * random.choice([-1, 1], len(places))
    sources, targets = pairs[places], pairs[(places + steps) % len(pairs)]
    is_fair = sources % 2 == targets % 2  # their judge has seen neither
    for side in (corpus.words, corpus.target):
        is_fair &= side.select(sources).row_hashes() != side.select(targets).row_hashes()
    return np.stack([sources, targets])[:, is_fair]


def _stray_rank(ranks: np.ndarray) -> float:
    """Returns the rank from which most pairs are strays, or 1. Strays fill the ranks evenly; translations thin out."""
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
