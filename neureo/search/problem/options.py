"""Chooses and scores the translation options of each source span.

`choose_all` picks each matched phrase's pairs under the table limit, and adds its extra options. `fill_all` makes spans
and options of those choices, with their words and the values that the table gives them.
"""

from typing import NamedTuple

import numpy as np

from neureo.core.arrays import Ragged
from neureo.core.kernels import lean_helper, lean_kernel, record_type
from neureo.lm.batches import LANES, Lookups, advance_all, lane_if, next_lane, prefetch
from neureo.lm.lookup import NO_HISTORY
from neureo.search.problem.arrays import (
    COPIED,
    NO_EXTRA,
    NOT_IN_TABLE,
    ExtraArrays,
    Graph,
    Problem,
    Problems,
    Ranking,
    TableArrays,
    graph_at,
    problem_at,
)
from neureo.search.problem.matching import find_matches, lower_bound
from neureo.search.weights import LATTICE, NGRAMS, ORIENTATION, PHRASES, UNKNOWN_WORD_SCORE, UNKNOWN_WORDS, WAW, WORDS
from neureo.text.vocabulary import UNKNOWN

# `entry` and `gate` count words within the phrase; see SPAN. An entry of -1 marks a choice that has its option.
CHOICE = record_type(rank_score="f8", match="i4", pair="i4", extra="i4", entry="i4", gate="i4", target_length="i4")


@lean_kernel
def choose_all(
    ranking: Ranking,
    graphs: Graph,
    bounds: np.ndarray,
    words: np.ndarray,
    extras: ExtraArrays,
    longest: int,
    lookups: Lookups,
    matches: np.ndarray,
    choices: np.ndarray,
) -> tuple[int, int, int]:
    """Fill in the matches, the choices and their bounds.

    Return the input that room ran out for, and how many source and target words the choices have.
    """
    source_words = target_words = 0
    for index in range(len(bounds) - 1):
        first, end = bounds[index], bounds[index + 1]
        graph, its_extras = graph_at(graphs, bounds, index), extras.in_order[first.extra : end.extra]
        found, chosen = matches[first.match :], choices[first.option :]
        its_words = words[first.edge : end.edge]
        match_count = find_matches(ranking.table, graph, its_words, extras, its_extras, longest, found)
        if match_count < 0:
            return index, 0, 0
        with_waw = end.pair_score > first.pair_score
        count = _choose_pairs(ranking, found[:match_count], extras, with_waw, lookups, chosen)
        if count < 0:
            return index, 0, 0
        end.match, end.option, end.path = first.match + match_count, first.option + count, first.path
        for match in range(match_count):
            end.path += found[match].length
        for choice in range(count):
            source_words += found[chosen[choice].match].length
            target_words += chosen[choice].target_length
    return len(bounds) - 1, source_words, target_words


@lean_helper
def _choose_pairs(
    ranking: Ranking, matches: np.ndarray, extras: ExtraArrays, with_waw: bool, lookups: Lookups, choices: np.ndarray
) -> int:
    table, limit = ranking.table, ranking.best_pairs.shape[1]
    count = 0
    for index in range(len(matches)):
        match = matches[index]
        first = COPIED if match.node == COPIED else table.pair_offsets[match.node]
        available = 1 if match.node == COPIED else table.pair_offsets[match.node + 1] - first
        taken = limit if 0 < limit < available else available
        if count + taken > len(choices):
            return -1
        for offset in range(taken):
            choices[count + offset].pair, choices[count + offset].extra = first + offset, NO_EXTRA
        if taken < available:
            _choose_best(ranking, match.node, lookups, choices[count : count + taken])
        extra = match.first_extra
        while extra != NO_EXTRA:
            if count + taken == len(choices):
                return -1
            taken = _add_extra(table, extras, extra, match.node, choices[count:], taken)
            extra = extras.records[extra].next
        for place in range(count, count + taken):
            choice = choices[place]
            choice.match, choice.entry, choice.gate = index, 0, 0
            _prefetch_pair(table, max(choice.pair, 0))
            choice.target_length = _target_length(table, extras, choice.pair, choice.extra)
            if with_waw and match.length > 1:
                choice.entry = _internal_step(table, extras, choice.pair, choice.extra, match.length, 0)
                choice.gate = _first_aligned(table, extras, choice.pair, choice.extra, match.length)
        count += taken
    return count


@lean_helper
def _add_extra(table: TableArrays, extras: ExtraArrays, extra: int, node: int, choices: np.ndarray, taken: int) -> int:
    """Add an extra option to a match's choices, and return how many it has then."""
    pair = NOT_IN_TABLE
    if extras.records[extra].joins_table and node != COPIED:
        words = extras.targets.values[extras.targets.offsets[extra] : extras.targets.offsets[extra + 1]]
        for place in range(taken):
            choice = choices[place]
            if choice.pair >= 0 and choice.extra == NO_EXTRA and _has_target(table, choice.pair, words):
                choice.extra = extra
                return taken
        for other in range(table.pair_offsets[node], table.pair_offsets[node + 1]):
            if _has_target(table, other, words):
                pair = other
                break
    choices[taken].pair, choices[taken].extra = pair, extra
    return taken + 1


@lean_helper
def _choose_best(ranking: Ranking, node: int, lookups: Lookups, best: np.ndarray) -> None:
    """Pick a source phrase's best pairs, and cache them.

    Workers share the cache without a lock: all would write the same, and a half-written row counts as unknown.
    """
    slot = lower_bound(ranking.crowded_nodes, 0, len(ranking.crowded_nodes), node)
    known = True
    for rank in range(len(best)):
        best[rank].pair = ranking.best_pairs[slot, rank] - 1
        known &= best[rank].pair >= 0
    if known:
        return
    end, count = ranking.table.pair_offsets[node + 1], 0
    for first in range(ranking.table.pair_offsets[node], end, LANES):
        least = best[count - 1].rank_score if count == len(best) else -np.inf
        lanes = _rank_scores(ranking, first, min(end - first, LANES), least, lookups)
        while lanes:
            lane, lanes = next_lane(lanes)
            score, rank, count = lookups.totals[lane], count, min(count + 1, len(best))
            while rank > 0 and best[rank - 1].rank_score < score:
                if rank < len(best):
                    best[rank].rank_score, best[rank].pair = best[rank - 1].rank_score, best[rank - 1].pair
                rank -= 1
            if rank < len(best):
                best[rank].rank_score, best[rank].pair = score, first + np.int64(lane)
    for rank in range(len(best)):
        ranking.best_pairs[slot, rank] = best[rank].pair + 1


@lean_helper
def _rank_scores(ranking: Ranking, first: int, count: int, least: float, lookups: Lookups) -> int:
    """Score pairs into `lookups.totals`, and return the lanes of those that may beat `least`.

    Language models only lower a score, unless a weight is negative, so most pairs are dropped before their last word.
    """
    weights, table, scores, alive = ranking.weights, ranking.table, lookups.totals, 0
    starts, ends = table.targets.offsets[first:], table.targets.offsets[first + 1 :]
    for model in range(len(table.lm_words)):
        least = least if weights[NGRAMS + model] >= 0 else -np.inf
    for pair in range(count):
        score = weights[PHRASES] - weights[WORDS] * (ends[pair] - starts[pair])
        for column in range(table.scores.shape[1]):
            value = table.scores[first + pair, column] * table.score_factors[column]
            score += weights[ranking.table_column + column] * value
        scores[pair] = score
        alive |= lane_if(not score < least, pair)
    for model in range(len(table.lm_words)):
        lanes, going, step = alive, 0, 0
        while lanes:
            lane, lanes = next_lane(lanes)
            lookups.states[lane] = NO_HISTORY
            going |= lane_if(starts[lane] < ends[lane], lane)
        while going:
            lanes = going
            while lanes:
                lane, lanes = next_lane(lanes)
                lookups.words[lane] = table.lm_words[model, table.targets.values[starts[lane] + step]]
            advance_all(ranking.lms[model], lookups, going)
            lanes, going, step = going, 0, step + 1
            while lanes:
                lane, lanes = next_lane(lanes)
                scores[lane] += weights[NGRAMS + model] * lookups.log_probs[lane]
                alive &= ~lane_if(scores[lane] < least, lane)
                going |= lane_if(starts[lane] + step < ends[lane], lane)
            going &= alive
    return alive


@lean_helper
def _prefetch_pair(table: TableArrays, pair: int) -> None:
    prefetch(table.scores, np.int64(pair) * table.scores.shape[1])
    prefetch(table.orientation_ids, np.int64(pair))
    prefetch(table.alignment_ids, np.int64(pair))


@lean_helper
def _target_length(table: TableArrays, extras: ExtraArrays, pair: int, extra: int) -> int:
    if pair >= 0:
        return table.targets.offsets[pair + 1] - table.targets.offsets[pair]
    return 1 if pair == COPIED else extras.targets.offsets[extra + 1] - extras.targets.offsets[extra]


@lean_helper
def _internal_step(table: TableArrays, extras: ExtraArrays, pair: int, extra: int, length: int, step: int) -> int:
    """Return which word of a source phrase of several words is translated at a step."""
    if pair < 0:
        return extras.orders.values[extras.orders.offsets[extra] + step]
    alignment = table.alignment_ids[pair]
    first = table.orders.offsets[alignment]
    return table.orders.values[first + step] if table.orders.offsets[alignment + 1] - first == length else step


@lean_helper
def _first_aligned(table: TableArrays, extras: ExtraArrays, pair: int, extra: int, length: int) -> int:
    for step in range(length):
        word = _internal_step(table, extras, pair, extra, length, step)
        if (
            _has_link(table.alignments, table.alignment_ids[pair], word)
            if pair >= 0
            else _has_link(extras.links, extra, word)
        ):
            return word
    return 0


@lean_helper
def _has_link(links: Ragged, row: int, word: int) -> bool:
    link = links.offsets[row]
    while link < links.offsets[row + 1] and links.values[link, 0] != word:
        link += 1
    return link < links.offsets[row + 1]


@lean_helper
def _has_target(table: TableArrays, pair: int, words: np.ndarray) -> bool:
    first, same = table.targets.offsets[pair], 0
    if table.targets.offsets[pair + 1] - first != len(words):
        return False
    while same < len(words) and table.targets.values[first + same] == words[same]:
        same += 1
    return same == len(words)


class Words(NamedTuple):
    """The words of all the options of `Problems`."""

    # [option][word]: edges, numbered through the inputs
    source: Ragged
    # [option][word]: the table's ids; or, inverted, an edge whose word is copied, or after those an extra's word
    target: Ragged
    entries: np.ndarray  # [option]: that of its span
    extras: np.ndarray  # [option]: its number among the extra options, or NO_EXTRA
    edge_count: int


@lean_kernel
def fill_all(
    ranking: Ranking, problems: Problems, extras: ExtraArrays, matches: np.ndarray, choices: np.ndarray, words: Words
) -> None:
    """Group each input's choices into spans, and fill in the spans' bounds. `values` comes zeroed."""
    for index in range(len(problems.bounds) - 1):
        first, end = problems.bounds[index], problems.bounds[index + 1]
        end.span = first.span + end.option - first.option  # room enough, until the count is known
        problem, its_choices = problem_at(problems, index), choices[first.option : end.option]
        end.span = first.span + _fill_spans(problem, matches[first.match :], its_choices, words.extras[first.option :])
        for option in problem.options:
            if option.pair >= 0:
                prefetch(ranking.table.orientations, 6 * np.int64(ranking.table.orientation_ids[option.pair]))
                prefetch(ranking.table.scores, np.int64(option.pair) * ranking.table.scores.shape[1])
                prefetch(ranking.table.targets.values, np.int64(ranking.table.targets.offsets[option.pair]))
        for number in range(len(problem.options)):
            option, values, row = problem.options[number], problem.values[number], first.option + number
            _write_words(ranking, problem, extras, option, first.edge, words, row)
            values[WORDS] = words.target.offsets[row] - words.target.offsets[row + 1]
            _write_values(ranking, problem, extras, option, words.extras[row], values)


@lean_helper
def _fill_spans(problem: Problem, matches: np.ndarray, choices: np.ndarray, extras: np.ndarray) -> int:
    spans = options = path_end = 0
    for index in range(len(choices)):
        leader = choices[index]
        match = matches[leader.match]
        if index == 0 or choices[index - 1].match != leader.match:
            path_end += match.length
            _write_path(matches, leader.match, problem.paths, path_end)
        if leader.entry < 0:
            continue
        span, entry, gate = problem.spans[spans], leader.entry, leader.gate
        _describe_span(problem.graph, problem.paths, match, path_end, entry, gate, span)
        span.first_option = options
        for other in range(index, len(choices)):
            choice = choices[other]
            if choice.match != leader.match:
                break
            if choice.entry == entry and choice.gate == gate:
                choice.entry = -1
                problem.options[options].span, problem.options[options].pair = spans, choice.pair
                extras[options] = choice.extra
                options += 1
        span.end_option = options
        spans += 1
        problem.span_offsets[match.start + 1] = spans
    for node in range(1, len(problem.span_offsets)):  # where no span starts
        problem.span_offsets[node] = max(problem.span_offsets[node], problem.span_offsets[node - 1])
    return spans


@lean_helper
def _write_path(matches: np.ndarray, index: int, paths: np.ndarray, end: int) -> None:
    while index >= 0:
        end -= 1
        paths[end] = matches[index].edge
        index = matches[index].parent


@lean_helper
def _describe_span(
    graph: Graph, paths: np.ndarray, match: np.record, path_end: int, entry: int, gate: int, span: np.record
) -> None:
    span.start, span.end = match.start, graph.edge_ends[match.edge]
    span.progress = graph.depths[span.end] - graph.depths[span.start]
    span.first_edge, span.end_edge = path_end - match.length, path_end
    span.entry = graph.edge_positions[paths[span.first_edge + entry]]
    span.gate = graph.edge_positions[paths[span.first_edge + gate]]
    span.gate_node = span.start if gate == 0 else graph.edge_ends[paths[span.first_edge + gate - 1]]


@lean_helper
def _write_words(
    ranking: Ranking, problem: Problem, extras: ExtraArrays, option: np.record, first_edge: int, words: Words, row: int
) -> None:
    span, targets = problem.spans[option.span], ranking.table.targets
    source, target = words.source.offsets[row], words.target.offsets[row]
    for step in range(span.first_edge, span.end_edge):
        words.source.values[source] = first_edge + problem.paths[step]
        source += 1
    if option.pair == COPIED:
        words.target.values[target] = ~words.source.values[source - 1]
        target += 1
    elif option.pair == NOT_IN_TABLE:
        for word in range(extras.targets.offsets[words.extras[row]], extras.targets.offsets[words.extras[row] + 1]):
            known = extras.targets.values[word]
            words.target.values[target] = ~(words.edge_count + word) if known == UNKNOWN else known
            target += 1
    else:
        for word in range(targets.offsets[option.pair], targets.offsets[option.pair + 1]):
            words.target.values[target] = targets.values[word]
            target += 1
    words.source.offsets[row + 1], words.target.offsets[row + 1], words.entries[row] = source, target, span.entry


@lean_helper
def _write_values(
    ranking: Ranking, problem: Problem, extras: ExtraArrays, option: np.record, extra: int, values: np.ndarray
) -> None:
    table, span, pair = ranking.table, problem.spans[option.span], option.pair
    values[PHRASES] = 1
    if pair == COPIED or (pair == NOT_IN_TABLE and extras.records[extra].is_guess):
        values[UNKNOWN_WORDS] = UNKNOWN_WORD_SCORE
    if pair != COPIED:
        for column in range(table.scores.shape[1]):
            score = (
                table.scores[pair, column] * table.score_factors[column] if pair >= 0 else extras.scores[extra, column]
            )
            values[ranking.table_column + column] = score
        orientation = table.orientations[table.orientation_ids[pair]] if pair >= 0 else extras.orientations[extra]
        for column in range(6):
            values[ORIENTATION + column] = orientation[column]
    for step in range(span.first_edge, span.end_edge):
        values[LATTICE] += problem.graph.edge_weights[problem.paths[step]]
    option.exit = -1
    if problem.pair_scores.size:
        length, option.exit = span.end_edge - span.first_edge, span.entry
        for step in range(1, length):
            edge = problem.paths[span.first_edge + _internal_step(table, extras, pair, extra, length, step)]
            values[WAW] += problem.pair_scores[option.exit + 1, problem.graph.edge_positions[edge]]
            option.exit = problem.graph.edge_positions[edge]
