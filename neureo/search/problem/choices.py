"""Which pairs of the table each matched phrase gets under the table limit, and which offers."""

import numpy as np

from neureo.kernels import lean_helper, lean_kernel, record_type
from neureo.lm.table import NO_HISTORY, advance
from neureo.ragged import Ragged
from neureo.search.problem.arrays import COPIED, OFFERED, Graph, Ranking, TableArrays, graph_at
from neureo.search.problem.matching import find_matches, lower_bound
from neureo.search.problem.offers import Offers
from neureo.search.weights import PHRASES, STREAMS, WORDS

# `entry` and `gate` count words within the phrase; see SPAN. An entry of -1 marks a choice that has its option.
CHOICE = record_type(rank_score="f8", match="i4", pair="i4", offer="i4", entry="i4", gate="i4", target_length="i4")
NO_OFFER = -1


@lean_kernel
def choose_all(
    ranking: Ranking,
    graphs: Graph,
    bounds: np.ndarray,
    words: np.ndarray,
    offers: Offers,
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
        graph, its_offers = graph_at(graphs, bounds, index), offers.in_order[first.offer : end.offer]
        found, chosen = matches[first.match :], choices[first.option :]
        its_words = words[first.edge : end.edge]
        match_count = find_matches(ranking.table, graph, its_words, offers, its_offers, longest, found)
        if match_count < 0:
            return index, 0, 0
        count = _choose_pairs(ranking, found[:match_count], offers, end.pair_score > first.pair_score, chosen)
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
def _choose_pairs(ranking: Ranking, matches: np.ndarray, offers: Offers, with_waw: bool, choices: np.ndarray) -> int:
    table, limit = ranking.table, ranking.best_pairs.shape[1]
    count = 0
    for index in range(len(matches)):
        match = matches[index]
        first = COPIED if match.node == COPIED else table.pair_offsets[match.node]
        available = 1 if match.node == COPIED else table.pair_offsets[match.node + 1] - first
        taken = limit if 0 < limit < available else available
        if count + taken + match.end_offer - match.first_offer > len(choices):
            return -1
        for offset in range(taken):
            choices[count + offset].pair, choices[count + offset].offer = first + offset, NO_OFFER
        if taken < available:
            _choose_best(ranking, match.node, choices[count : count + taken])
        for offer in range(match.first_offer, match.end_offer):
            taken = _add_offer(table, offers, offer, match.node, choices[count:], taken)
        for place in range(count, count + taken):
            choice = choices[place]
            choice.match, choice.entry, choice.gate = index, 0, 0
            choice.target_length = _target_length(table, offers, choice.pair, choice.offer)
            if with_waw and match.length > 1:
                order = order_of(table, offers, choice.pair, choice.offer, match.length)
                choice.entry = order[0] if len(order) else 0
                choice.gate = _first_linked(_links_of(table, offers, choice.pair, choice.offer), order, match.length)
        count += taken
    return count


@lean_helper
def _add_offer(table: TableArrays, offers: Offers, offer: int, node: int, choices: np.ndarray, taken: int) -> int:
    """Return how many choices the match has now."""
    pair = OFFERED
    if offers.records[offer].joins_table and node != COPIED:
        words = _row(offers.targets, offer)
        for place in range(taken):
            choice = choices[place]
            if choice.offer == NO_OFFER and _equal(_row(table.targets, choice.pair), words):
                choice.offer = offer
                return taken
        for other in range(table.pair_offsets[node], table.pair_offsets[node + 1]):
            if _equal(_row(table.targets, other), words):
                pair = other
                break
    choices[taken].pair, choices[taken].offer = pair, offer
    return taken + 1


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
def _target_length(table: TableArrays, offers: Offers, pair: int, offer: int) -> int:
    if pair == COPIED:
        return 1
    return len(_row(table.targets, pair)) if pair >= 0 else len(_row(offers.targets, offer))


@lean_helper
def order_of(table: TableArrays, offers: Offers, pair: int, offer: int, length: int) -> np.ndarray:
    """The source words of a phrase in the order of translation. It may be empty if that is their own order."""
    order = _row(table.orders, table.alignment_ids[pair]) if pair >= 0 else _row(offers.orders, offer)
    return order if len(order) == length else order[:0]


@lean_helper
def _links_of(table: TableArrays, offers: Offers, pair: int, offer: int) -> np.ndarray:
    return _row(table.alignments, table.alignment_ids[pair]) if pair >= 0 else _row(offers.links, offer)


@lean_helper
def _first_linked(links: np.ndarray, order: np.ndarray, length: int) -> int:
    for step in range(length):
        word = order[step] if len(order) else step
        for link in range(len(links)):
            if links[link, 0] == word:
                return word
    return 0


@lean_helper
def _row(rows: Ragged, index: int) -> np.ndarray:
    return rows.values[rows.offsets[index] : rows.offsets[index + 1]]


@lean_helper
def _equal(one: np.ndarray, other: np.ndarray) -> bool:
    if len(one) != len(other):
        return False
    same = 0
    while same < len(one) and one[same] == other[same]:
        same += 1
    return same == len(one)
