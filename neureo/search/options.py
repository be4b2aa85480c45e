"""Translation options: each matched phrase's best pairs, with every score that needs no search state."""

import numpy as np

from neureo.kernels import lean_helper, lean_kernel, mix, record_type
from neureo.lm.table import NO_HISTORY, advance
from neureo.search.arrays import COPIED, Graph, Problem, Scoring, TableArrays
from neureo.search.features import (
    LANGUAGE_MODELS,
    LATTICE,
    ORIENTATION,
    PHRASES,
    UNKNOWN_WORD_SCORE,
    UNKNOWN_WORDS,
    WAW,
    WORDS,
)
from neureo.search.matching import lower_bound

# `entry` and `gate` count words within the phrase; see SPAN. An entry of -1 marks a choice that has its option.
CHOICE = record_type(rank_score="f8", match="i4", pair="i4", entry="i4", gate="i4")


@lean_kernel
def choose_pairs(scoring: Scoring, matches: np.ndarray, with_waw: bool, choices: np.ndarray) -> tuple[int, int]:
    """Pick each match's pairs under the table limit. Return the counts of choices (or -1: no room) and target words."""
    table, limit = scoring.table, scoring.best_pairs.shape[1]
    count = tokens = 0
    for index in range(len(matches)):
        node = matches[index].node
        first = COPIED if node == COPIED else table.pair_offsets[node]
        offered = 1 if node == COPIED else table.pair_offsets[node + 1] - first
        taken = limit if 0 < limit < offered else offered
        if count + taken > len(choices):
            return -1, 0
        for offset in range(taken):
            choices[count + offset].pair = first + offset
        if taken < offered:
            _choose_best(scoring, node, choices[count : count + taken])
        for place in range(count, count + taken):
            choice = choices[place]
            choice.match, choice.entry, choice.gate = index, 0, 0
            tokens += target_length(table, choice.pair)
            if with_waw:
                choice.entry = internal_step(table, choice.pair, matches[index].length, 0)
                choice.gate = _first_linked(table, choice.pair, matches[index].length)
        count += taken
    return count, tokens


@lean_helper
def _choose_best(scoring: Scoring, node: int, best: np.ndarray) -> None:
    """Threads share the cache without a lock: all would write the same, and a half-written row counts as unknown."""
    slot = lower_bound(scoring.crowded_nodes, 0, len(scoring.crowded_nodes), node)
    known = True
    for rank in range(len(best)):
        best[rank].pair = scoring.best_pairs[slot, rank]
        known &= best[rank].pair >= 0
    if known:
        return
    first = scoring.table.pair_offsets[node]
    for pair in range(first, scoring.table.pair_offsets[node + 1]):
        score = _pair_score(scoring, pair) + _bare_score(scoring, pair)
        rank = min(pair - first, len(best))
        while rank > 0 and best[rank - 1].rank_score < score:
            if rank < len(best):
                best[rank].rank_score, best[rank].pair = best[rank - 1].rank_score, best[rank - 1].pair
            rank -= 1
        if rank < len(best):
            best[rank].rank_score, best[rank].pair = score, pair
    for rank in range(len(best)):
        scoring.best_pairs[slot, rank] = best[rank].pair


@lean_helper
def _pair_score(scoring: Scoring, pair: int) -> float:
    weights, table = scoring.weights, scoring.table
    score = weights[PHRASES] - weights[WORDS] * target_length(table, pair)
    if pair == COPIED:
        return score + weights[UNKNOWN_WORDS] * UNKNOWN_WORD_SCORE
    for column in range(table.scores.shape[1]):
        score += weights[LANGUAGE_MODELS + len(scoring.lms) + column] * table.scores[pair, column]
    return score


@lean_helper
def _bare_score(scoring: Scoring, pair: int) -> float:
    table, score = scoring.table, 0.0
    for model in range(len(scoring.lms)):
        state = NO_HISTORY
        for index in range(table.targets.offsets[pair], table.targets.offsets[pair + 1]):
            log_prob, state = advance(scoring.lms[model], state, table.lm_words[model, table.targets.values[index]])
            score += scoring.weights[LANGUAGE_MODELS + model] * log_prob
    return score


@lean_helper
def target_length(table: TableArrays, pair: int) -> int:
    return 1 if pair == COPIED else table.targets.offsets[pair + 1] - table.targets.offsets[pair]


@lean_helper
def internal_step(table: TableArrays, pair: int, length: int, step: int) -> int:
    """Which word of the source phrase is translated at a step."""
    if pair == COPIED or length == 1:
        return step
    alignment = table.alignment_ids[pair]
    first = table.orders.offsets[alignment]
    return table.orders.values[first + step] if table.orders.offsets[alignment + 1] - first == length else step


@lean_helper
def _first_linked(table: TableArrays, pair: int, length: int) -> int:
    if length > 1:
        alignment = table.alignment_ids[pair]
        for step in range(length):
            word = internal_step(table, pair, length, step)
            for link in range(table.alignments.offsets[alignment], table.alignments.offsets[alignment + 1]):
                if table.alignments.values[link, 0] == word:
                    return word
    return 0


@lean_helper
def waw_walk(table: TableArrays, problem: Problem, span: np.record, pair: int) -> tuple[float, int]:
    """The sum of the WaW factors inside a phrase pair, and the position that is translated last."""
    length = span.end_edge - span.first_edge
    total, position = 0.0, span.entry
    for step in range(1, length):
        edge = problem.paths[span.first_edge + internal_step(table, pair, length, step)]
        total += problem.pair_scores[position + 1, problem.graph.edge_positions[edge]]
        position = problem.graph.edge_positions[edge]
    return total, position


@lean_kernel
def fill_options(
    scoring: Scoring, matches: np.ndarray, choices: np.ndarray, copied_words: np.ndarray, problem: Problem
) -> int:
    """Group the choices into spans and score them. `copied_words` is [language model, edge]. Return the span count."""
    spans = options = tokens = path_end = 0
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
                option = problem.options[options]
                option.span, option.pair, option.first_token = spans, choice.pair, tokens
                tokens += target_length(scoring.table, choice.pair)
                option.end_token = tokens
                _score_option(scoring, problem, copied_words, span, option)
                _score_orientations(scoring, option, problem.orientations[options])
                options += 1
        span.end_option = options
        spans += 1
        problem.span_offsets[match.start + 1] = spans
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
def _score_option(
    scoring: Scoring, problem: Problem, copied_words: np.ndarray, span: np.record, option: np.record
) -> None:
    table, weights = scoring.table, scoring.weights
    score = _pair_score(scoring, option.pair)
    for step in range(span.first_edge, span.end_edge):
        score += weights[LATTICE] * problem.graph.edge_weights[problem.paths[step]]
    option.exit = -1
    if problem.pair_scores.size:
        inside, option.exit = waw_walk(table, problem, span, option.pair)
        score += weights[WAW] * inside
    option.score = score
    for model in range(len(scoring.lms)):
        state, total = NO_HISTORY, 0.0
        for offset in range(option.end_token - option.first_token):
            token = problem.tokens[option.first_token + offset, model]
            if option.pair == COPIED:
                token.word = copied_words[model, problem.paths[span.first_edge]]
            else:
                token.word = table.lm_words[model, table.targets.values[table.targets.offsets[option.pair] + offset]]
            log_prob, state = advance(scoring.lms[model], state, token.word)
            total += log_prob
            token.state, token.rest = state, -total
        for index in range(option.first_token, option.end_token):
            problem.tokens[index, model].rest += total
        score += weights[LANGUAGE_MODELS + model] * total
    option.outlook = score


@lean_helper
def _score_orientations(scoring: Scoring, option: np.record, scores: np.ndarray) -> None:
    row = 0 if option.pair == COPIED else scoring.table.orientation_ids[option.pair]
    for column in range(6):
        scores[column] = scoring.weights[ORIENTATION + column] * scoring.table.orientations[row, column]
    scores[6] = scores[7] = 0.0
    key = np.uint64(1)
    for column in range(3, 6):
        key = mix(key, np.int64(scores[column] * 1e7))
    option.forward_key = key >> np.uint64(33)
