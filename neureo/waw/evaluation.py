"""Measures the classification and ranking accuracy of a WaW model (Bisazza and Federico 2013, Tables 3 and 4)."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from neureo.align.order import reference_orders
from neureo.core.arrays import Ragged
from neureo.core.console import tracked
from neureo.text.sentence import Sentence
from neureo.waw.pairs import Samples, WawModel, length_batches, simulate_decoding

_SAMPLING_WINDOW = 10  # the paper's, whatever the model was trained with, so that all models get the same samples
_LONG_BACKWARD, _LONG_FORWARD = 7, 6  # a long jump has a distortion above these
_BATCH_TOKENS = 4000


def evaluate_waw(
    model: WawModel | None, sentences: Sequence[Sentence], links: Ragged, distortion_limit: int
) -> dict[str, float | None]:
    """Returns the paper's figures in percent, or None where nothing counts towards one.

    Without a model, the candidates are ranked by distortion, which is the paper's baseline.
    """
    orders = reference_orders(links, [len(sentence) for sentence in sentences])
    limit = distortion_limit if distortion_limit >= 0 else int(orders.lengths.max(initial=0))
    counts: Counter[str] = Counter()
    for batch in tracked(length_batches(orders.lengths, _BATCH_TOKENS), "Evaluating WaW", unit="batch"):
        samples = simulate_decoding(orders.select(batch), max(limit + 1, _SAMPLING_WINDOW))
        scores = np.zeros(samples.offsets[-1], np.float32)
        if model is not None:
            matrices = model.pair_scores([sentences[index] for index in batch], int(samples.pairs.distortions.max()))
            scores = np.concatenate(matrices, axis=None)[samples.pairs.cells(orders.lengths[batch])]
            counts.update(_classification_counts(samples, scores))
        counts.update(_ranking_counts(samples, scores, limit))
    fractions = {
        "precision": (counts["hits"], counts["accepted"]),
        "recall": (counts["hits"], counts["positives"]),
        "f1": (2 * counts["hits"], counts["accepted"] + counts["positives"]),
        "dl_error": (counts["beyond"], counts["steps"]),
        "top1": (counts["top1"], counts["steps"]),
        "top3": (counts["top3"], counts["steps"]),
        "top3_long_back": (counts["top3_back"], counts["back"]),
        "top3_long_forward": (counts["top3_forward"], counts["forward"]),
    }
    return {name: 100 * part / whole if whole else None for name, (part, whole) in fractions.items()}


def _classification_counts(samples: Samples, scores: np.ndarray) -> dict[str, int]:
    is_sample = samples.pairs.distortions < _SAMPLING_WINDOW
    is_sample[samples.positives] = True
    accepted = is_sample & (scores > np.log(0.5))
    hits = accepted[samples.positives]
    return {"accepted": int(accepted.sum()), "hits": int(hits.sum()), "positives": len(hits)}


def _ranking_counts(samples: Samples, scores: np.ndarray, limit: int) -> dict[str, int]:
    distortions, is_back = samples.pairs.distortions, samples.pairs.j < samples.pairs.i
    positives = samples.positives
    right = positives[samples.steps]
    # Equal scores rank by distortion, forward first.
    nearness = 2 * distortions + is_back
    is_ahead = (scores > scores[right]) | ((scores == scores[right]) & (nearness < nearness[right]))
    ranks = np.add.reduceat((is_ahead & (distortions <= limit)).astype(np.int64), positives)
    jumps, goes_back = distortions[positives], is_back[positives]
    within = jumps <= limit
    back, forward = within & goes_back & (jumps > _LONG_BACKWARD), within & ~goes_back & (jumps > _LONG_FORWARD)
    events = {
        "steps": np.ones_like(within),
        "beyond": ~within,
        "top1": within & (ranks < 1),
        "top3": within & (ranks < 3),
        "back": back,
        "top3_back": back & (ranks < 3),
        "forward": forward,
        "top3_forward": forward & (ranks < 3),
    }
    return {name: int(happened.sum()) for name, happened in events.items()}
