"""From choices to spans and translation options, with their words and the values that the table gives them."""

from typing import NamedTuple

import numpy as np

from neureo.core.kernels import lean_helper, lean_kernel
from neureo.core.ragged import Ragged
from neureo.search.problem.arrays import Graph, Problem, Problems, problem_at
from neureo.search.problem.choices import internal_step
from neureo.search.problem.supply import COPIED, OFFERED, Offers, Ranking
from neureo.search.weights import LATTICE, ORIENTATION, PHRASES, UNKNOWN_WORD_SCORE, UNKNOWN_WORDS, WAW, WORDS
from neureo.text.vocabulary import UNKNOWN


class Words(NamedTuple):
    """The words of all the options of `Problems`."""

    # [option][word]: edges, numbered through the inputs
    source: Ragged
    # [option][word]: the table's ids; or, inverted, an edge whose word is copied, or after those an offer's word
    target: Ragged
    entries: np.ndarray  # [option]: that of its span
    offers: np.ndarray  # [option]: its offer, or NO_OFFER
    edge_count: int


@lean_kernel
def fill_all(
    ranking: Ranking, problems: Problems, offers: Offers, matches: np.ndarray, choices: np.ndarray, words: Words
) -> None:
    """Group each input's choices into spans, and fill in the spans' bounds. `values` comes zeroed."""
    for index in range(len(problems.bounds) - 1):
        first, end = problems.bounds[index], problems.bounds[index + 1]
        end.span = first.span + end.option - first.option  # room enough, until the count is known
        problem, its_choices = problem_at(problems, index), choices[first.option : end.option]
        end.span = first.span + _fill_spans(problem, matches[first.match :], its_choices, words.offers[first.option :])
        for number in range(len(problem.options)):
            option, values, row = problem.options[number], problem.values[number], first.option + number
            _write_words(ranking, problem, offers, option, first.edge, words, row)
            values[WORDS] = words.target.offsets[row] - words.target.offsets[row + 1]
            _write_values(ranking, problem, offers, option, words.offers[row], values)


@lean_helper
def _fill_spans(problem: Problem, matches: np.ndarray, choices: np.ndarray, offers: np.ndarray) -> int:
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
                offers[options] = choice.offer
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
    ranking: Ranking, problem: Problem, offers: Offers, option: np.record, first_edge: int, words: Words, row: int
) -> None:
    span, targets = problem.spans[option.span], ranking.table.targets
    source, target = words.source.offsets[row], words.target.offsets[row]
    for step in range(span.first_edge, span.end_edge):
        words.source.values[source] = first_edge + problem.paths[step]
        source += 1
    if option.pair == COPIED:
        words.target.values[target] = ~words.source.values[source - 1]
        target += 1
    elif option.pair == OFFERED:
        for word in range(offers.targets.offsets[words.offers[row]], offers.targets.offsets[words.offers[row] + 1]):
            known = offers.targets.values[word]
            words.target.values[target] = ~(words.edge_count + word) if known == UNKNOWN else known
            target += 1
    else:
        for word in range(targets.offsets[option.pair], targets.offsets[option.pair + 1]):
            words.target.values[target] = targets.values[word]
            target += 1
    words.source.offsets[row + 1], words.target.offsets[row + 1], words.entries[row] = source, target, span.entry


@lean_helper
def _write_values(
    ranking: Ranking, problem: Problem, offers: Offers, option: np.record, offer: int, values: np.ndarray
) -> None:
    table, span, pair = ranking.table, problem.spans[option.span], option.pair
    values[PHRASES] = 1
    if pair == COPIED or (pair == OFFERED and offers.records[offer].is_guess):
        values[UNKNOWN_WORDS] = UNKNOWN_WORD_SCORE
    if pair != COPIED:
        for column in range(table.scores.shape[1]):
            score = (
                table.scores[pair, column] * table.score_factors[column] if pair >= 0 else offers.scores[offer, column]
            )
            values[ranking.table_column + column] = score
        orientation = table.orientations[table.orientation_ids[pair]] if pair >= 0 else offers.orientations[offer]
        for column in range(6):
            values[ORIENTATION + column] = orientation[column]
    for step in range(span.first_edge, span.end_edge):
        values[LATTICE] += problem.graph.edge_weights[problem.paths[step]]
    option.exit = -1
    if problem.pair_scores.size:
        length, option.exit = span.end_edge - span.first_edge, span.entry
        for step in range(1, length):
            edge = problem.paths[span.first_edge + internal_step(table, offers, pair, offer, length, step)]
            values[WAW] += problem.pair_scores[option.exit + 1, problem.graph.edge_positions[edge]]
            option.exit = problem.graph.edge_positions[edge]
