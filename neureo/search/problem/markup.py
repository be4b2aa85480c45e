"""Drops the translation options that add or lose a placeable, so that both engines keep every one at any beam."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from neureo.core.arrays import Ragged
from neureo.core.kernels import lean_helper, lean_kernel, record_type
from neureo.lm.batches import prefetch
from neureo.phrases.table import PhraseTable
from neureo.search.problem.arrays import COPIED, NO_EXTRA, ExtraArrays
from neureo.search.problem.inputs import BRACKETS, CODES, NUMBERS, PAIRED_QUOTES, Constraints, SearchInput
from neureo.text.markup.brackets import APOSTROPHE, OPENING, bracket_bits, read_brackets
from neureo.text.markup.placeables import signature

# The placeables of one word: see `Signature` and `bracket_bits`. No phrase runs into a word that is `cut_off`.
PLACEABLES = record_type(codes="i8", numbers="i8", small_numbers="i8", bracket="i4", cut_off="?")
# A pair with this mean log score may write a small number for a word, as in `May`, `5 月`.
_RELIABLE = math.log(0.1)


class PlaceableFilter:
    """Checks the brackets, inline codes and numbers of each option against those of its source words."""

    def __init__(self, table: PhraseTable) -> None:
        self._table = table

    def apply(
        self,
        inputs: Sequence[SearchInput],
        extras: ExtraArrays,
        extra_words: list[str],
        bounds: np.ndarray,
        matches: np.ndarray,
        choices: np.ndarray,
    ) -> tuple[int, int]:
        """Drop choices, and mend their bounds. Return how many source and target words the dropped ones had."""
        asked = [source.constraints or Constraints() for source in inputs]
        checks = np.array([constraints.checks for constraints in asked], np.int32)
        if not checks.any():
            return 0, 0
        table, edges = self._table, _edge_placeables(inputs, asked, bounds)
        extra_placeables = Ragged(_placeables_of(extra_words), extras.targets.offsets)
        known = (table.targets, *self._vocabulary, table.scores, table.score_factors)
        return _filter_all(*known, extras.records, extra_placeables, checks, edges, bounds, matches, choices)

    @cached_property
    def _vocabulary(self) -> tuple[np.ndarray, np.ndarray]:
        """The placeables of each target word, and whether it has any."""
        placeables = _placeables_of(self._table.target_vocabulary.words)
        return placeables, placeables != np.zeros(1, PLACEABLES)


def _placeables_of(words: Sequence[str]) -> np.ndarray:
    placeables = np.zeros(len(words), PLACEABLES)
    places = [at for at, word in enumerate(words) if not word.isalpha()]
    placeables[places] = [_of_word(words[at]) for at in places] or placeables[:0]
    return placeables


@lru_cache(2**10)
def _of_word(word: str) -> tuple[int, ...]:
    return *signature(word), bracket_bits(word), False


def _edge_placeables(inputs: Sequence[SearchInput], asked: list[Constraints], bounds: np.ndarray) -> np.ndarray:
    """Return the placeables of each edge. On a single path, a quote's context says whether it opens or closes."""
    placeables = _placeables_of([word for source in inputs for word in source.lattice.words])
    brackets: list[int] = []
    for source, constraints, first in zip(inputs, asked, bounds["edge"].tolist(), strict=False):
        words = source.lattice.words
        if len(words) == source.lattice.final_node:
            brackets += read_brackets(words, constraints.apostrophes)[0]
        else:
            brackets += [bits if bits < APOSTROPHE else 0 for bits in map(bracket_bits, words)]
        for cut in constraints.cuts:
            placeables["cut_off"][first + cut] = True
    placeables["bracket"] = brackets
    return placeables


@lean_kernel
def _filter_all(
    targets: Ragged,
    vocabulary: np.ndarray,
    is_special: np.ndarray,
    scores: np.ndarray,
    score_factors: np.ndarray,
    extras: np.ndarray,
    extra_placeables: Ragged,
    checks: np.ndarray,
    all_edges: np.ndarray,
    bounds: np.ndarray,
    all_matches: np.ndarray,
    choices: np.ndarray,
) -> tuple[int, int]:
    """Keep the choices that pass their input's checks. A word that is left without a translation is copied."""
    kept = at = source_words = target_words = 0
    no_ids = targets.values[:0]
    for index in range(len(bounds) - 1):
        edges, matches, end = all_edges[bounds[index].edge :], all_matches[bounds[index].match :], bounds[index + 1]
        first_kept, had_pair, plain_match, is_plain = kept, False, -1, False
        for ahead in range(at, end.option):
            prefetch(targets.values, np.int64(targets.offsets[max(choices[ahead].pair, 0)]))
        while at < end.option:
            choice, match = choices[at], choices[at].match
            is_fine = choice.pair == COPIED or (choice.extra != NO_EXTRA and extras[choice.extra].is_forced)
            if choice.pair >= 0:
                if match != plain_match:
                    plain_match, is_plain = match, _is_plain(edges, matches, match)
                ids = targets.values[targets.offsets[choice.pair] : targets.offsets[choice.pair + 1]]
                had_pair, is_fine = True, is_plain
                for word in ids:
                    is_fine &= not is_special[word]
                if not is_fine:
                    total = 0.0
                    for column in range(len(score_factors)):
                        total += scores[choice.pair, column] * score_factors[column]
                    is_reliable = total >= _RELIABLE * len(score_factors)
                    is_fine = _agree(edges, matches, match, vocabulary, ids, checks[index], is_reliable)
            elif not is_fine:
                words = extra_placeables.values[
                    extra_placeables.offsets[choice.extra] : extra_placeables.offsets[choice.extra + 1]
                ]
                is_fine = _agree(edges, matches, match, words, no_ids, checks[index], False)
            at += 1
            is_last = at == end.option or choices[at].match != match
            if not is_fine and is_last and had_pair and kept == first_kept and matches[match].length == 1:
                target_words += choice.target_length - 1
                choice.pair, choice.extra, choice.target_length, is_fine = COPIED, NO_EXTRA, 1, True
            if is_fine:
                choices[kept] = choice
                kept += 1
            else:
                source_words += matches[match].length
                target_words += choice.target_length
            if is_last:
                first_kept, had_pair = kept, False
        end.option = kept
    return source_words, target_words


@lean_helper
def _is_plain(edges: np.ndarray, matches: np.ndarray, step: int) -> bool:
    """Return whether the words of a match have nothing to check, as most have."""
    while step >= 0:
        word = edges[matches[step].edge]
        if word.codes or word.numbers or word.small_numbers or word.bracket or word.cut_off:
            return False
        step = matches[step].parent
    return True


@lean_helper
def _agree(
    edges: np.ndarray,
    matches: np.ndarray,
    match: int,
    placeables: np.ndarray,
    ids: np.ndarray,
    checks: int,
    is_reliable: bool,
) -> bool:
    """Return whether a match and a translation have the same placeables, with brackets in order.

    The translation is `placeables[ids]`, or without ids `placeables`. It may have further brackets around its own
    words, as in `1904 年 （ 明治 37 年 ）`.
    """
    codes = numbers = small = 0
    step = match
    while step >= 0:
        word = edges[matches[step].edge]
        codes, numbers, small = codes + word.codes, numbers + word.numbers, small + word.small_numbers
        step = matches[step].parent
        if step >= 0 and word.cut_off:
            return False
    may_add_small = is_reliable and small == 0
    step, owed = _last_bracket(edges, matches, match), 0  # the bit that opens such a pair
    for place in range((len(ids) or len(placeables)) - 1, -1, -1):
        word = placeables[ids[place] if len(ids) else place]
        codes, numbers, small = codes - word.codes, numbers - word.numbers, small - word.small_numbers
        if owed and word.bracket == owed:
            owed = 0
        elif not owed and step >= 0 and word.bracket & edges[matches[step].edge].bracket:
            step = _last_bracket(edges, matches, matches[step].parent)
        elif word.bracket and checks & BRACKETS and (checks & PAIRED_QUOTES or not word.bracket & APOSTROPHE):
            if owed or word.bracket & OPENING:
                return False
            owed = word.bracket >> 1
    return not (
        (checks & BRACKETS and (step >= 0 or owed != 0))
        or (checks & CODES and codes != 0)
        or (checks & NUMBERS and (numbers != 0 or (small != 0 and not may_add_small)))
    )


@lean_helper
def _last_bracket(edges: np.ndarray, matches: np.ndarray, step: int) -> int:
    while step >= 0 and not edges[matches[step].edge].bracket:
        step = matches[step].parent
    return step
