"""Two HMM alignment models (Vogel, Ney and Tillmann 1996), trained to agree (Liang, Taskar and Klein 2006).

In each direction, a word of one side (a step) picks a word of the other side (a state) or the empty word, which keeps
the position for the next jump. Jumps up to `REACH` have a weight each, and the longer ones share one in each direction,
so a sentence pair costs time in proportion to the product of its lengths. Positions count from 1: 0 is the start, and
the last one the end.

A link counts by the product of its two posteriors, so one table of counts serves both directions. Side 0 is the source
and side 1 the target. A cell is a source word and a target word of one pair; a pair's cells lie source word by source
word.
"""

from typing import NamedTuple

import numpy as np

from neureo.align.words import Side
from neureo.core.arrays import offsets_of
from neureo.core.kernels import helper, kernel, lean_helper, mix

REACH = 7
STAY = REACH + 1  # a jump of d words has the index STAY + d, and longer ones the first or the last
JUMPS = 2 * STAY + 1
_BACK, _AHEAD = 0, JUMPS - 1

# Counts that pairs of stems have on top of what training finds. Names and numbers often need no translation.
_ANY_PAIR, _SAME_SPELLING = 1e-4, 1.0
_CHANCE_LIKENESS = 0.4  # unrelated words seldom share more of their letter pairs
_FEWEST_LETTERS = 10  # shorter words are alike too easily
_NEGLIGIBLE = 1e-7  # most links; counting them would only cost cache misses

START = 0  # the jump class of the sentence start

_EXPLAINED = 0.5  # the share of a translation's known words that the other side is taken to account for


class Jumps(NamedTuple):
    """Weights or counts of the jumps in one sentence pair."""

    leaving: np.ndarray  # [jump, position] by the position that is left; the start and the states
    taking: np.ndarray  # [jump, step] by the step that takes it; as a weight, a factor on the other


@kernel
def to_posteriors(scores: np.ndarray, empty: np.ndarray, weights: Jumps, counts: Jumps) -> None:
    """Runs forward-backward: turns [step, state] emission scores into posteriors, and counts the expected jumps.

    It works in place. `empty` is each step's score for the empty word.
    """
    steps, states = scores.shape
    size = states + 1
    chances = _chances(weights.leaving)
    # Rows have STAY zeros on each side, so that every position has the same window of jumps.
    moved, sums = np.zeros(size + 2 * STAY), np.zeros((2, size + 2 * STAY))
    standing = np.zeros((steps + 1, size))  # before each step, whether a word or the empty word led there
    arriving = np.zeros((steps, size))  # at each step, by a word
    scales = np.zeros(steps)
    standing[0, 0] = 1
    for step in range(steps):
        _jump_from(standing[step], chances, weights.taking[:, step], moved)
        total = empty[step]
        for state in range(states):
            arriving[step, state + 1] = moved[STAY + state + 1] * scores[step, state]
            total += arriving[step, state + 1]
        scales[step] = scale = 1 / total
        for position in range(size):
            standing[step + 1, position] = (arriving[step, position] + empty[step] * standing[step, position]) * scale

    rest = _to_end(standing[steps], chances, counts.leaving)  # the chance of what follows, from each position
    landing, traffic = np.zeros(size + 2 * STAY), np.zeros(size)
    for step in range(steps - 1, -1, -1):
        scale, here = scales[step], standing[step]
        for state in range(states):
            landing[STAY + state + 1] = scores[step, state] * rest[state + 1] * scale
            scores[step, state] = arriving[step, state + 1] * rest[state + 1] * scale
        for position in range(size):
            rest[position] *= empty[step] * scale
        _running_sums(landing, sums)
        for jump in range(JUMPS):
            ahead = (sums[0] if jump == _BACK else sums[1] if jump == _AHEAD else landing)[jump:]
            factor, chance, left = weights.taking[jump, step], chances[jump], counts.leaving[jump]
            for position in range(size):
                onward = factor * chance[position] * ahead[position]
                rest[position] += onward
                traffic[position] = onward * here[position]
                left[position] += traffic[position]
            counts.taking[jump, step] += _total(traffic)


@helper
def _index(distance: int) -> int:
    return STAY + max(min(distance, STAY), -STAY)


@helper
def _chances(weights: np.ndarray) -> np.ndarray:
    """Scale the weights so that the jumps out of each position, to a state or to the end, sum to 1."""
    chances, end = np.empty_like(weights), weights.shape[1]
    for position in range(end):
        total = weights[_BACK, position] * max(position - STAY, 0)
        total += weights[_AHEAD, position] * max(end - position - REACH, 0)
        for landing in range(max(position - REACH, 1), min(position + REACH, end) + 1):
            total += weights[STAY + landing - position, position]
        for jump in range(JUMPS):
            chances[jump, position] = weights[jump, position] / total
    return chances


@helper
def _jump_from(standing: np.ndarray, chances: np.ndarray, factors: np.ndarray, moved: np.ndarray) -> None:
    """Multiply by the matrix of jumps, which is a band between two triangles."""
    size, back, ahead = len(standing), 0.0, 0.0
    moved[:] = 0
    for position in range(size - STAY):
        ahead += standing[position] * chances[_AHEAD, position]
        moved[position + 2 * STAY] += ahead * factors[_AHEAD]
        mirrored = size - 1 - position
        back += standing[mirrored] * chances[_BACK, mirrored]
        moved[mirrored] += back * factors[_BACK]
    for jump in range(1, JUMPS - 1):
        factor, chance, reached = factors[jump], chances[jump], moved[jump:]
        for position in range(size):
            reached[position] += factor * chance[position] * standing[position]


@helper
def _running_sums(values: np.ndarray, sums: np.ndarray) -> None:
    """Fills `sums` with the sums up to each value, and from each value on."""
    before, after = 0.0, 0.0
    for index in range(len(values)):
        mirrored = len(values) - 1 - index
        before += values[index]
        after += values[mirrored]
        sums[0, index], sums[1, mirrored] = before, after


@helper
def _total(values: np.ndarray) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@helper
def _to_end(standing: np.ndarray, chances: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Returns the chance of the last jump from each position, scaled so that posteriors sum to 1."""
    end = len(standing)
    rest, total = np.zeros(end), 0.0
    for position in range(end):
        rest[position] = chances[_index(end - position), position]
        total += rest[position] * standing[position]
    for position in range(end):
        rest[position] /= total
        counts[_index(end - position), position] += rest[position] * standing[position]
    return rest


class HmmModel(NamedTuple):
    """The parameters of both directions, as the kernels read them."""

    keys: np.ndarray  # [slot] a hash table of source stem << 32 | target stem; -1 is free
    pairs: np.ndarray  # [slot] counts
    scales: np.ndarray  # [side, stem] 1 / the count of all the stem's pairs
    empty: np.ndarray  # [side, stem] the score for having no partner
    classes: np.ndarray  # [side, stem] the jump class of a frequent stem; the others have -1, and go by their length
    leaving: np.ndarray  # [side, class, jump] weights of the jumps away from a word of this side
    taking: np.ndarray  # [side, class, jump] factors on the jumps that a word of this side takes on the other
    spelling_weight: float


class Posteriors(NamedTuple):
    """The alignment posteriors and expected jump counts of some sentence pairs."""

    sentences: np.ndarray  # [pair] numbers in the corpus
    offsets: np.ndarray  # [pair + 1] into the cells
    forward: np.ndarray  # [cell] the posterior that the target word picks the source word
    reverse: np.ndarray  # [cell] and that the source word picks the target word
    lexical: np.ndarray  # [cell] how well the two words fit, wherever they stand
    slots: np.ndarray  # [cell, cut]
    leaving: np.ndarray  # [side, class, jump] counts
    taking: np.ndarray  # [side, class, jump] counts


@kernel
def index_pairs(keys: np.ndarray, counts: np.ndarray, model: HmmModel) -> None:
    """Enter pairs into the model's table, whose size is a power of two and larger than their number."""
    for pair in range(len(keys)):
        slot = slot_of(model.keys, keys[pair])
        model.keys[slot], model.pairs[slot] = keys[pair], counts[pair]


def expect(model: HmmModel, source: Side, target: Side, sentences: np.ndarray) -> Posteriors:
    """Runs the expectation step on some sentence pairs."""
    starts, ends = ([side.forms.offsets[sentences + step] for side in (source, target)] for step in (0, 1))
    offsets = offsets_of((ends[0] - starts[0]) * (ends[1] - starts[1]))
    forward, reverse, lexical = np.empty((3, offsets[-1]))
    slots = np.empty((offsets[-1], source.stems.shape[1]), np.int64)
    counts = np.zeros_like(model.leaving), np.zeros_like(model.taking)
    block = Posteriors(sentences, offsets, forward, reverse, lexical, slots, *counts)
    _expect(model, source, target, block)
    return block


@kernel
def add_counts(block: Posteriors, source: Side, target: Side, pairs: np.ndarray, empty: np.ndarray) -> None:
    """Count the links by slot. What the two directions do not agree on goes to the empty word."""
    for pair, sentence in enumerate(block.sentences):
        source_forms, target_forms = forms_of(source, sentence), forms_of(target, sentence)
        source_alone, target_alone = np.ones(len(source_forms)), np.ones(len(target_forms))
        cell = block.offsets[pair]
        for i in range(len(source_forms)):
            for j in range(len(target_forms)):
                agreement = block.forward[cell] * block.reverse[cell]
                if agreement > _NEGLIGIBLE:
                    source_alone[i] -= agreement
                    target_alone[j] -= agreement
                    for cut in range(block.slots.shape[1]):
                        pairs[block.slots[cell, cut]] += agreement
                cell += 1
        for i, form in enumerate(source_forms):
            empty[0, source.stems[form, 0]] += max(source_alone[i], 0.0)
        for j, form in enumerate(target_forms):
            empty[1, target.stems[form, 0]] += max(target_alone[j], 0.0)


@kernel
def _expect(model: HmmModel, source: Side, target: Side, block: Posteriors) -> None:
    for pair, sentence in enumerate(block.sentences):
        source_forms, target_forms = forms_of(source, sentence), forms_of(target, sentence)
        rows, columns = len(source_forms), len(target_forms)
        if rows == 0 or columns == 0:
            continue
        first = block.offsets[pair]
        forward, reverse = np.empty((columns, rows)), np.empty((rows, columns))
        _score_cells(model, source, target, source_forms, target_forms, block.slots[first:], forward, reverse)
        for i in range(rows):
            for j in range(columns):
                block.lexical[first + i * columns + j] = forward[j, i] * reverse[i, j]
        source_classes, source_empty = _describe(model, 0, source, source_forms)
        target_classes, target_empty = _describe(model, 1, target, target_forms)
        _run_hmm(model, 0, forward, target_empty, source_classes, target_classes[1:], block)
        _run_hmm(model, 1, reverse, source_empty, target_classes, source_classes[1:], block)
        for i in range(rows):
            for j in range(columns):
                block.forward[first + i * columns + j] = forward[j, i]
                block.reverse[first + i * columns + j] = reverse[i, j]


@kernel
def _score_cells(
    model: HmmModel,
    source: Side,
    target: Side,
    source_forms: np.ndarray,
    target_forms: np.ndarray,
    slots: np.ndarray,
    forward: np.ndarray,
    reverse: np.ndarray,
) -> None:
    """Scores each cell by the geometric mean of its cuts' translation probabilities, raised for like spellings."""
    keys, pairs, scales, source_stems, target_stems = model.keys, model.pairs, model.scales, source.stems, target.stems
    source_spellings, target_spellings = source.spellings, target.spellings
    rows, columns, cuts = len(source_forms), len(target_forms), slots.shape[1]
    forward[:] = reverse[:] = 1
    for cut in range(cuts):
        # The look-ups have a loop of their own, in which their cache misses overlap.
        for i in range(rows):
            high = np.int64(source_stems[source_forms[i], cut]) << 32
            for j in range(columns):
                slots[i * columns + j, cut] = slot_of(keys, high | target_stems[target_forms[j], cut])
        for i in range(rows):
            one = source_stems[source_forms[i], cut]
            for j in range(columns):
                other = target_stems[target_forms[j], cut]
                count = pairs[slots[i * columns + j, cut]] + (_SAME_SPELLING if one == other else _ANY_PAIR)
                forward[j, i] *= count * scales[0, one]
                reverse[i, j] *= count * scales[1, other]
    if cuts == 2:
        np.sqrt(forward, forward)
        np.sqrt(reverse, reverse)
    for i in range(rows):
        left, right = source_spellings[source_forms[i], 0], source_spellings[source_forms[i], 1]
        for j in range(columns):
            other_left, other_right = target_spellings[target_forms[j], 0], target_spellings[target_forms[j], 1]
            shared = 2 * (_ones(left & other_left) + _ones(right & other_right))
            letters = max(_ones(left) + _ones(right) + _ones(other_left) + _ones(other_right), _FEWEST_LETTERS)
            if shared > _CHANCE_LIKENESS * letters:
                factor = np.exp(model.spelling_weight * (shared / letters - _CHANCE_LIKENESS))
                forward[j, i] *= factor
                reverse[i, j] *= factor


@kernel
def _describe(model: HmmModel, index: int, side: Side, forms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the jump classes of the start and of each word, and each word's score for having no partner."""
    classes, empty = np.full(len(forms) + 1, START), np.empty(len(forms))
    for position, form in enumerate(forms):
        own = model.classes[index, side.stems[form, 0]]
        classes[position + 1] = own if own >= 0 else START + 1 + side.sizes[form]
        empty[position] = model.empty[index, side.stems[form, 0]]
    return classes, empty


@kernel
def _run_hmm(
    model: HmmModel,
    side: int,
    scores: np.ndarray,
    empty: np.ndarray,
    left: np.ndarray,
    takers: np.ndarray,
    block: Posteriors,
) -> None:
    """Runs the direction whose states are the words of `side`. `left` and `takers` are jump classes."""
    weights = Jumps(_by_word(model.leaving[side], left), _by_word(model.taking[1 - side], takers))
    counts = Jumps(np.zeros_like(weights.leaving), np.zeros_like(weights.taking))
    to_posteriors(scores, empty, weights, counts)
    _add_by_class(counts.leaving, left, block.leaving[side])
    _add_by_class(counts.taking, takers, block.taking[1 - side])


@helper
def _by_word(by_class: np.ndarray, classes: np.ndarray) -> np.ndarray:
    values = np.empty((JUMPS, len(classes)))
    for position in range(len(classes)):
        for jump in range(JUMPS):
            values[jump, position] = by_class[classes[position], jump]
    return values


@helper
def _add_by_class(by_word: np.ndarray, classes: np.ndarray, by_class: np.ndarray) -> None:
    for position in range(len(classes)):
        for jump in range(JUMPS):
            by_class[classes[position], jump] += by_word[jump, position]


@helper
def forms_of(side: Side, sentence: int) -> np.ndarray:
    return side.forms.values[side.forms.offsets[sentence] : side.forms.offsets[sentence + 1]]


@lean_helper
def slot_of(keys: np.ndarray, key: np.int64) -> np.int64:
    """Returns the slot of the key, or the free slot where it would be."""
    mask = len(keys) - 1
    slot = np.int64(mix(np.uint64(0), key) >> np.uint64(8)) & mask
    while keys[slot] != key and keys[slot] >= 0:
        slot = (slot + 1) & mask
    return slot


@helper
def _ones(bits: np.uint64) -> int:
    """Counts the set bits. The compiler makes one instruction of this loop."""
    count = 0
    while bits:
        bits &= bits - np.uint64(1)
        count += 1
    return count


@kernel
def lexical_fit(
    model: HmmModel, source: Side, target: Side, pairs: np.ndarray, total: float, unseen: float
) -> np.ndarray:
    """Returns for each pair the log of how much likelier IBM Model 1 finds its sentences together than apart.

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
