"""Which pairs of the table each matched phrase gets under the table limit."""

import numpy as np

from neureo.kernels import lean_helper, lean_kernel, record_type
from neureo.lm.table import NO_HISTORY, advance
from neureo.search.problem.arrays import COPIED, OFFERED, Graph, Ranking, TableArrays, graph_at
from neureo.search.problem.matching import find_matches, lower_bound
from neureo.search.weights import PHRASES, STREAMS, WORDS

# `entry` and `gate` count words within the phrase; see SPAN. An entry of -1 marks a choice that has its option.
CHOICE = record_type(rank_score="f8", match="i4", pair="i4", entry="i4", gate="i4", target_length="i4")


@lean_kernel
def choose_all(
    ranking: Ranking,
    graphs: Graph,
    bounds: np.ndarray,
    words: np.ndarray,
    offers: np.ndarray,
    longest: int,
    matches: np.ndarray,
    choices: np.ndarray,
) -> tuple[int, int, int]:
    """Fill in the matches, the choices and their bounds.

    Return the input that room ran out for, and how many source and target words the choices have.
    """
    source_words = target_words = 0
    for index in range(len(bounds) - 1):
        first, end = bounds[index], bounds[index + 1]
        graph, its_offers = graph_at(graphs, bounds, index), offers[first.offer : end.offer]
        found, chosen = matches[first.match :], choices[first.option :]
        match_count = find_matches(ranking.table, graph, words[first.edge : end.edge], its_offers, longest, found)
        if match_count < 0:
            return index, 0, 0
        count = _choose_pairs(ranking, found[:match_count], its_offers, end.pair_score > first.pair_score, chosen)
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
    ranking: Ranking, matches: np.ndarray, offers: np.ndarray, with_waw: bool, choices: np.ndarray
) -> int:
    table, limit = ranking.table, ranking.best_pairs.shape[1]
    count = 0
    for index in range(len(matches)):
        node = matches[index].node
        first = node if node < 0 else table.pair_offsets[node]
        offered = 1 if node < 0 else table.pair_offsets[node + 1] - first
        taken = limit if 0 < limit < offered else offered
        if count + taken > len(choices):
            return -1
        for offset in range(taken):
            choices[count + offset].pair = first + offset
        if taken < offered:
            _choose_best(ranking, node, choices[count : count + taken])
        for place in range(count, count + taken):
            choice = choices[place]
            choice.match, choice.entry, choice.gate = index, 0, 0
            choice.target_length = _target_length(table, offers, choice.pair)
            if with_waw and node >= 0:
                choice.entry = internal_step(table, choice.pair, matches[index].length, 0)
                choice.gate = _first_linked(table, choice.pair, matches[index].length)
        count += taken
    return count


@lean_helper
def _choose_best(ranking: Ranking, node: int, best: np.ndarray) -> None:
    """Threads share the cache without a lock: all would write the same, and a half-written row counts as unknown."""
    slot = lower_bound(ranking.crowded_nodes, 0, len(ranking.crowded_nodes), node)
    known = True
    for rank in range(len(best)):
        best[rank].pair = ranking.best_pairs[slot, rank]
        known &= best[rank].pair >= 0
    if known:
        return
    first = ranking.table.pair_offsets[node]
    for pair in range(first, ranking.table.pair_offsets[node + 1]):
        score = _rank_score(ranking, pair)
        rank = min(pair - first, len(best))
        while rank > 0 and best[rank - 1].rank_score < score:
            if rank < len(best):
                best[rank].rank_score, best[rank].pair = best[rank - 1].rank_score, best[rank - 1].pair
            rank -= 1
        if rank < len(best):
            best[rank].rank_score, best[rank].pair = score, pair
    for rank in range(len(best)):
        ranking.best_pairs[slot, rank] = best[rank].pair


@lean_helper
def _rank_score(ranking: Ranking, pair: int) -> float:
    weights, table = ranking.weights, ranking.table
    first, end = table.targets.offsets[pair], table.targets.offsets[pair + 1]
    score = weights[PHRASES] - weights[WORDS] * (end - first)
    for column in range(table.scores.shape[1]):
        score += weights[ranking.table_column + column] * table.scores[pair, column]
    for model in range(len(table.lm_words)):
        state = NO_HISTORY
        for index in range(first, end):
            log_prob, state = advance(ranking.lms[model], state, table.lm_words[model, table.targets.values[index]])
            score += weights[STREAMS + model] * log_prob
    return score


@lean_helper
def _target_length(table: TableArrays, offers: np.ndarray, pair: int) -> int:
    if pair >= 0:
        return table.targets.offsets[pair + 1] - table.targets.offsets[pair]
    return 1 if pair == COPIED else offers[OFFERED - pair].end_word - offers[OFFERED - pair].first_word


@lean_helper
def internal_step(table: TableArrays, pair: int, length: int, step: int) -> int:
    """Which word of the source phrase is translated at a step."""
    if pair < 0 or length == 1:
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
