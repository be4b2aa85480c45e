from itertools import combinations, pairwise

import numpy as np
import pytest

from neureo.evaluation.ngrams import bleu_formula
from neureo.tuning.mert import LineSearch
from neureo.tuning.pool import Pool


def bleu_at(pool, scores):
    best = [start + scores[start:end].argmax() for start, end in pairwise(pool.offsets)]
    return bleu_formula(pool.statistics[best].sum(axis=0))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("whole_slopes", [False, True])
def test_finds_the_best_interval_between_all_crossings(toy_decoder, seed, whole_slopes):
    decoder, random = toy_decoder(6, seed=seed), np.random.default_rng(seed)
    pool = Pool(decoder.references, 4)
    pool.add(decoder(random.normal(size=4)), range(pool.sentence_count))
    scores, slopes = random.normal(size=(2, len(pool))).astype(np.float32)
    slopes = slopes.round() if whole_slopes else slopes  # counts, such as the word penalty, give parallel lines
    crossings = [
        (scores[a] - scores[b]) / (slopes[b] - slopes[a])
        for start, end in pairwise(pool.offsets)
        for a, b in combinations(range(start, end), 2)
        if slopes[a] != slopes[b]
    ]
    bounds = np.unique(np.clip([-2, 3, *crossings], -2, 3))
    expected = max(bleu_at(pool, scores + (left + right) / 2 * slopes) for left, right in pairwise(bounds))

    step, bleu = LineSearch(pool).best_step(scores, slopes, -2, 3)

    assert -2 < step < 3
    assert bleu == pytest.approx(expected) == bleu_at(pool, scores + step * slopes)


def test_the_pool_keeps_each_candidate_once_with_its_sentence(toy_decoder):
    decoder = toy_decoder(5)
    pool = Pool(decoder.references, 4)
    points = [np.array(weights) for weights in ([1.0, 0, 0, 0], [1.0, 1, 0, 0], [1.0, 0, 0, 0])]
    decodes = [decoder(weights) for weights in points]
    totals = [pool.add(lists, range(5)) for lists in decodes]

    distinct = [{row.tobytes() for lists in decodes for row in lists[sentence].features} for sentence in range(5)]
    assert np.diff(pool.offsets).tolist() == [len(rows) for rows in distinct]
    for weights, decoded in zip(points, totals, strict=True):
        assert LineSearch(pool).merit(pool.scores(weights)) == pytest.approx(bleu_formula(decoded))
