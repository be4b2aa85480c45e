"""Finds the spans that a hypothesis may translate next, and the keys by which hypotheses recombine.

A move is a hypothesis and a span. It is scored with all that does not depend on the span's option.
"""

import numpy as np

from neureo.core.kernels import lean_helper, mix
from neureo.search.cpu.workspace import BUCKETS, Workspace
from neureo.search.problem.arrays import (
    DISCONTINUOUS,
    FORWARD,
    MONOTONE,
    NO_NEXT_PHRASE,
    SWAP,
    UNREACHABLE,
    Problem,
    SearchRules,
    distortion_cost,
    hierarchical_forward,
    merge_blocks,
    orientation,
)
from neureo.search.weights import DISTORTION, WAW


@lean_helper
def _open_zone(limits: np.ndarray, hypothesis: np.record, gaps: np.ndarray) -> tuple[int, int]:
    """Return where the next phrase must start: in the innermost zone that is begun and not finished, or anywhere."""
    start, end = 0, UNREACHABLE
    for index in range(len(limits)):
        zone = limits[index]
        is_begun = zone.wall == zone.end and zone.start < hypothesis.end <= zone.end
        if is_begun and _first_open(hypothesis, gaps, zone.start) < zone.end:
            start, end = max(start, zone.start), min(end, zone.end)
    return start, end


@lean_helper
def _is_allowed(
    limits: np.ndarray, rules: SearchRules, hypothesis: np.record, gaps: np.ndarray, span: np.record
) -> bool:
    """Return whether a span passes no wall too soon, and enters no zone that the distortion limit keeps unfinished."""
    first_gap = gaps[0, 0]
    if span.start == first_gap:
        return True
    for index in range(len(limits)):
        limit = limits[index]
        passes = span.start < limit.end and span.end > limit.wall
        if passes and _first_open(hypothesis, gaps, limit.start) < min(limit.wall, span.start):
            return False
        if limit.wall == limit.end and first_gap < limit.start < span.end and limit.end - first_gap > rules.limit:
            return False
    return True


@lean_helper
def _first_open(hypothesis: np.record, gaps: np.ndarray, node: int) -> int:
    """Return the first word from a node on that is still to translate."""
    for gap in range(hypothesis.gap_count):
        if gaps[gap, 1] > node:
            return max(gaps[gap, 0], node)
    return UNREACHABLE


@lean_helper
def is_settled(rules: SearchRules, work: Workspace, move: np.record, span: np.record) -> bool:
    """Return whether the next step's orientation is certain. Paying it now lets more hypotheses recombine."""
    if not rules.oriented or move.expected == NO_NEXT_PHRASE:
        return True
    return rules.hierarchical and move.expected == MONOTONE and span.start == work.gaps[move.hypothesis, 0, 0]


@lean_helper
def move_key(rules: SearchRules, work: Workspace, move: np.record, span: np.record) -> np.uint64:
    """Return a hash of the state that all of a move's options share."""
    key = mix(coverage_after(work, move, span), span.end)
    if rules.hierarchical:
        key = mix(key, blocks_after(work, move.hypothesis, span)[3])
    if rules.oriented and span.start > work.gaps[move.hypothesis, move.gap, 0]:
        key = mix(key, span.start)  # only a swap looks at it
    return key


@lean_helper
def gap_hash(start: int, end: int) -> np.uint64:
    return mix(mix(np.uint64(start), 1 << 40), end) if start < end else np.uint64(0)


@lean_helper
def coverage_after(work: Workspace, move: np.record, span: np.record) -> np.uint64:
    start, end = work.gaps[move.hypothesis, move.gap, 0], work.gaps[move.hypothesis, move.gap, 1]
    coverage = work.hypotheses[move.hypothesis].coverage
    return coverage - gap_hash(start, end) + gap_hash(start, span.start) + gap_hash(span.end, end)


@lean_helper
def blocks_after(work: Workspace, below: int, span: np.record) -> tuple[int, int, int, np.uint64]:
    """Return the orientation stack after a span: its top block's ends, what is below that, and a hash."""
    start, end, below = merge_blocks(work.hypotheses, below, span.start, span.end)
    return start, end, below, mix(work.hypotheses[below].blocks if below >= 0 else np.uint64(0), start << 16 | end)


@lean_helper
def queue_moves(
    problem: Problem, rules: SearchRules, weights: np.ndarray, work: Workspace, index: int, stack: int
) -> bool:
    """Queue a hypothesis' legal moves at the stacks that they lead to. Return whether there was room."""
    hypothesis, gaps, distances = work.hypotheses[index], work.gaps[index], problem.graph.distances
    first_gap = gaps[0, 0]
    horizon = problem.graph.horizons[first_gap]
    cutoff = _pruning_cutoff(problem, rules, work, index) if rules.pruning_keep else -np.inf
    is_limited, zone_start, zone_end = len(problem.limits) > 0, 0, len(distances)
    if is_limited:
        zone_start, zone_end = _open_zone(problem.limits, hypothesis, gaps)
    # A second round takes the first open word that the zones allow, however far it is, so search has no dead end.
    for stuck in range(2):
        moved = False
        for gap in range(hypothesis.gap_count):
            gap_start, gap_end = gaps[gap, 0], gaps[gap, 1]
            for start in range(max(gap_start, zone_start), min(gap_end, zone_end, max(horizon, first_gap + 1))):
                jump = 0 if stuck else distances[hypothesis.end, start]
                if jump > rules.limit or distances[gap_start, start] == UNREACHABLE:
                    continue
                for span_index in range(problem.span_offsets[start], problem.span_offsets[start + 1]):
                    span = problem.spans[span_index]
                    if span.end > gap_end or distances[gap_end, span.end] == UNREACHABLE:
                        continue
                    if start != first_gap and distances[first_gap, span.end] > rules.limit:
                        continue
                    if (
                        cutoff > -np.inf
                        and jump > rules.pruning_zone
                        and not _kept(problem, rules, hypothesis, span, cutoff)
                    ):
                        continue
                    if is_limited and not _is_allowed(problem.limits, rules, hypothesis, gaps, span):
                        continue
                    moved = True
                    if not _queue(problem, rules, weights, work, index, stack, gap, span_index):
                        return False
                if stuck:
                    return True
        if moved:
            break
    return True


@lean_helper
def _pruning_cutoff(problem: Problem, rules: SearchRules, work: Workspace, index: int) -> float:
    """Return the lowest WaW score that early pruning keeps (Bisazza and Federico 2013, section 4)."""
    if not problem.pair_scores.size:
        return -np.inf
    hypothesis, gaps, graph = work.hypotheses[index], work.gaps[index], problem.graph
    scores, positions, last = work.ranked_scores, work.ranked_positions, rules.pruning_keep - 1
    for rank in range(last + 1):
        scores[rank], positions[rank] = -1e30, -1
    for gap in range(hypothesis.gap_count):
        gap_start, gap_end = gaps[gap, 0], gaps[gap, 1]
        for node in range(gap_start, min(gap_end, graph.horizons[hypothesis.end] + 1)):
            for edge in range(graph.edge_offsets[node], graph.edge_offsets[node + 1]):
                position, end = graph.edge_positions[edge], graph.edge_ends[edge]
                score = problem.pair_scores[hypothesis.exit + 1, position]
                if score <= scores[last] or graph.distances[hypothesis.end, node] > rules.limit or end > gap_end:
                    continue
                if max(graph.distances[gap_start, node], graph.distances[gap_end, end]) != UNREACHABLE:
                    _rank(scores, positions, last, score, position)
    return max(scores[last], scores[0] + np.float32(rules.pruning_log_ratio))


@lean_helper
def _rank(scores: np.ndarray, positions: np.ndarray, last: int, score: float, position: int) -> None:
    for rank in range(last):
        if positions[rank] == position:  # a lattice offers a word on several edges
            return
    rank = last
    while rank > 0 and scores[rank - 1] < score:
        scores[rank], positions[rank] = scores[rank - 1], positions[rank - 1]
        rank -= 1
    scores[rank], positions[rank] = score, position


@lean_helper
def _kept(problem: Problem, rules: SearchRules, hypothesis: np.record, span: np.record, cutoff: float) -> bool:
    return (
        problem.pair_scores[hypothesis.exit + 1, span.gate] >= cutoff
        and problem.graph.distances[hypothesis.end, span.gate_node] <= rules.limit
    )


@lean_helper
def _queue(
    problem: Problem,
    rules: SearchRules,
    weights: np.ndarray,
    work: Workspace,
    index: int,
    stack: int,
    gap: int,
    span_index: int,
) -> bool:
    hypothesis, gaps, span = work.hypotheses[index], work.gaps[index], problem.spans[span_index]
    start, end, gap_start, gap_end = span.start, span.end, gaps[gap, 0], gaps[gap, 1]
    cost = distortion_cost(problem.graph.distances, rules.early_distortion, gaps[0, 0], hypothesis.end, start, end)
    score = hypothesis.score - weights[DISTORTION] * cost
    if problem.pair_scores.size:
        score += weights[WAW] * problem.pair_scores[hypothesis.exit + 1, span.entry]
    backward = forward = orientation(hypothesis.block_start, hypothesis.block_end, start, end)
    if hypothesis.forward_due >= 0:
        if rules.hierarchical:
            forward = hierarchical_forward(hypothesis.end, hypothesis.open_left, hypothesis.open_right, start)
        score += problem.orientations[hypothesis.forward_due, FORWARD + forward]

    target = stack + span.progress
    future_cost = estimate_after(problem, hypothesis, gaps, gap, span)[1]
    expected = MONOTONE if end < gap_end else SWAP if start > gap_start else DISCONTINUOUS
    if expected == DISCONTINUOUS and hypothesis.gap_count == 1:
        expected = NO_NEXT_PHRASE
    estimate = score + future_cost + problem.span_estimates[span_index, backward, expected]

    ring = target & (len(work.move_counts) - 1)
    if estimate < work.best_estimates[ring] - rules.width - rules.margin:
        return True
    if work.move_counts[ring] == work.moves.shape[1]:
        return False
    move = work.moves[ring, work.move_counts[ring]]
    move.score, move.future_cost, move.estimate, move.hypothesis, move.span = (
        score,
        future_cost,
        estimate,
        index,
        span_index,
    )
    move.gap, move.backward, move.expected = gap, backward, expected
    work.move_counts[ring] += 1
    work.best_estimates[ring] = max(work.best_estimates[ring], estimate)
    return True


@lean_helper
def estimate_after(
    problem: Problem, hypothesis: np.record, gaps: np.ndarray, gap: int, span: np.record
) -> tuple[float, float]:
    """Return the future cost once a span is translated: of the gaps and the jumps between them, and in all.

    Without the future distortion, skipping ahead would look free and flood the beam.
    """
    scores, future_distortion = problem.future, problem.future_distortion
    start, end, gap_start, gap_end = span.start, span.end, gaps[gap, 0], gaps[gap, 1]
    previous_end = gaps[gap - 1, 1] if gap > 0 else 0
    next_start = gaps[gap + 1, 0] if gap + 1 < hypothesis.gap_count else len(scores) - 1
    future = hypothesis.future - scores[gap_start, gap_end] + scores[gap_start, start] + scores[end, gap_end]
    before, after, deferred = start, end, 1
    if start == gap_start:
        before = previous_end
        future -= future_distortion[0, previous_end, gap_start]
    if end == gap_end:
        after, deferred = next_start, 0
        future -= future_distortion[0, gap_end, next_start]
    first = gaps[0, 0] if before > 0 else after
    return future + future_distortion[0, before, after], future + future_distortion[
        deferred, before, after
    ] + future_distortion[deferred, end, first]


@lean_helper
def order_moves(work: Workspace, rules: SearchRules, ring: int) -> None:
    """Sort a stack's moves roughly, best first, so that the beam's threshold rises early."""
    moves, count, best = work.moves[ring], work.move_counts[ring], work.best_estimates[ring]
    scale = BUCKETS / rules.spread
    for bucket in range(BUCKETS + 1):
        work.buckets[bucket] = 0
    for index in range(count):
        work.buckets[bucket_of(best - moves[index].estimate, scale) + 1] += 1
    for bucket in range(BUCKETS):
        work.buckets[bucket + 1] += work.buckets[bucket]
    for index in range(count):
        bucket = bucket_of(best - moves[index].estimate, scale)
        work.move_order[work.buckets[bucket]] = index
        work.buckets[bucket] += 1


@lean_helper
def bucket_of(shortfall: float, scale: float) -> int:
    bucket = shortfall * scale
    return int(min(bucket, BUCKETS - 1.0)) if bucket > 0 else 0
