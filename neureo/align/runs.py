"""Runs of pairs whose sides do not match, and by how many lines they are shifted."""

from typing import NamedTuple

import numpy as np

from neureo.align.evidence import PairEvidence
from neureo.core.kernels import kernel

_SWITCH_COST = 9.0  # in nats, at each end of a run; half as much at an end of the corpus
_SHARPNESS = 0.15, 0.4  # the bounds on b, where the ranks of translations have the density b * rank^(b - 1)
_LEAST_MEAN_RANK = 0.38  # chance gives 0.5, and next-door sentences a little less
_LONGEST_SHIFT, _SHIFT_PAIRS, _MARGIN, _LONGEST_LULL = 30, 200, 50, 10
_SURE_LEAD, _CHANCE_LEAD, _FEWEST_UNSHIFTED, _PROOFS = 5, 3, 100, 20


class Run(NamedTuple):
    start: int
    end: int
    shift: int = 0  # from a source sentence to its translation, at the start; 0 if none is found


def find_runs(pairs: np.ndarray, ranks: np.ndarray, count: int) -> list[Run]:
    """`ranks` are those of some of `count` pairs."""
    sharpness = np.clip(np.log(2) / -np.median(np.log(ranks)), *_SHARPNESS)
    is_inside = _best_states((1 - sharpness) * np.log(ranks) - np.log(sharpness))
    edges = np.flatnonzero(np.diff(is_inside, prepend=False, append=False)).reshape(-1, 2)
    return [
        Run(int(pairs[first]) if first else 0, int(pairs[end - 1]) + 1 if end < len(pairs) else count)
        for first, end in edges
        if ranks[first:end].mean() > _LEAST_MEAN_RANK
    ]


def confirmed(runs: list[Run], evidence: PairEvidence, count: int) -> list[Run]:
    """A list of names or titles ranks badly too, so each run gets a closer look, until many have proved real."""
    real: list[Run] = []
    for run in runs:
        if examined := run if len(real) >= _PROOFS else _examined(run, evidence, count):
            real.append(examined)
    return _merged(real)


def _examined(run: Run, evidence: PairEvidence, count: int) -> Run | None:
    """Real if some shift fits clearly best, or if it is long and its own lines fit no better than shifted ones."""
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
    """Runs that nearly touch are one, unless they have different shifts."""
    joined = runs[:1]
    for run in runs[1:]:
        if run.start <= joined[-1].end + _LONGEST_LULL and run.shift in (0, joined[-1].shift):
            joined[-1] = joined[-1]._replace(end=run.end)
        else:
            joined.append(run._replace(start=max(run.start, joined[-1].end)))
    return joined


@kernel
def _best_states(gains: np.ndarray) -> np.ndarray:
    """[pair] whether it is in a run, by Viterbi's algorithm. `gains` are the log odds for that."""
    leads, lead = np.empty(len(gains)), -_SWITCH_COST / 2  # of the best path that ends inside, over the best outside
    for pair in range(len(gains)):
        leads[pair] = lead = min(max(lead, -_SWITCH_COST), _SWITCH_COST) + gains[pair]
    states, is_inside = np.empty(len(gains), np.bool_), lead > _SWITCH_COST / 2
    for pair in range(len(gains) - 1, -1, -1):
        states[pair] = is_inside
        is_inside = leads[pair - 1] > (-_SWITCH_COST if is_inside else _SWITCH_COST)
    return states
