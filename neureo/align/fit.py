"""How well the words of two sentences fit one another, wherever they stand."""

import numpy as np

from neureo.align.agreement import HmmModel, forms_of, slot_of
from neureo.align.words import Side
from neureo.core.kernels import helper, kernel

_EXPLAINED = 0.5  # the share of a translation's known words that the other side is taken to account for


@kernel
def lexical_fit(
    model: HmmModel, source: Side, target: Side, pairs: np.ndarray, total: float, unseen: float
) -> np.ndarray:
    """[pair] the log of how much likelier IBM Model 1 finds two sentences together than apart.

    `pairs` is [pair, (source sentence, target sentence)]. The model has counted `total` links under each cut, and adds
    `unseen` to each stem's count. A word that it hardly knows says nothing, unless the other side spells it alike.
    """
    keys, counts, scales, source_stems, target_stems = model.keys, model.pairs, model.scales, source.stems, target.stems
    fits, cuts = np.zeros(len(pairs)), source_stems.shape[1]
    for pair in range(len(pairs)):
        source_forms, target_forms = forms_of(source, pairs[pair, 0]), forms_of(target, pairs[pair, 1])
        rows, columns = len(source_forms), len(target_forms)
        source_odds, target_odds = np.zeros(rows), np.zeros(columns)
        source_new, target_new = np.zeros(rows), np.zeros(columns)
        for cut in range(cuts):
            for j in range(columns):
                target_new[j] += unseen * scales[1, target_stems[target_forms[j], cut]] / cuts
            for i in range(rows):
                one = source_stems[source_forms[i], cut]
                source_new[i] += unseen * scales[0, one] / cuts
                for j in range(columns):
                    other = target_stems[target_forms[j], cut]
                    count = counts[slot_of(keys, np.int64(one) << 32 | other)] + (one == other)
                    odds = count * scales[0, one] * scales[1, other] * total / cuts
                    source_odds[i] += odds
                    target_odds[j] += odds
        if rows and columns:
            fits[pair] = _side_fit(source_odds, source_new, target_new) + _side_fit(target_odds, target_new, source_new)
    return fits / 2


@helper
def _side_fit(odds: np.ndarray, new: np.ndarray, others_new: np.ndarray) -> float:
    others_known, fit = 1.0, 0.0
    for share in others_new:
        others_known -= share / len(others_new)
    for word in range(len(odds)):
        fit += np.log1p(_EXPLAINED * (odds[word] / len(others_new) - (1 - new[word]) * others_known))
    return fit
