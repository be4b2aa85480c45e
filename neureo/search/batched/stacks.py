"""The search loop. Each step is a fixed run of tensor operations that never waits on the device."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from neureo.search.arrays import FORWARD, MONOTONE, NOTHING_OWED, Rules
from neureo.search.batched.batch import Batch, run_of
from neureo.search.batched.hypotheses import Hypotheses, empty_hypotheses, push_block, split_gap
from neureo.search.batched.language_model import DeviceLm
from neureo.search.batched.moves import Moves, offer_moves, score_moves
from neureo.search.features import LANGUAGE_MODELS
from neureo.text.vocabulary import END

# For each place in the beam: the moves whose options are looked at, and the options that the language model scores.
MOVES_PER_PLACE = 3
CANDIDATES_PER_PLACE = 6


class Arcs(NamedTuple):
    """One stack's part of the search graphs, each [sentence, arc]. An arc that scores -inf is padding."""

    score: Tensor
    source: Tensor
    target: Tensor
    option: Tensor


class _Candidates(NamedTuple):
    """Each [sentence, candidate], best first."""

    priority: Tensor
    score: Tensor
    key: Tensor
    move: Tensor
    option: Tensor
    lm_states: Tensor  # [sentence, candidate, language model]


class Search:
    def __init__(self, batch: Batch, rules: Rules, weights: np.ndarray, lms: list[DeviceLm]) -> None:
        self._batch, self._rules, self._weights, self._lms = batch, rules, weights, lms
        self._device = batch.future.device
        self._beam = empty_hypotheses(batch, rules, rules.beam, [lm.begin_state for lm in lms])
        self.was_cut = torch.zeros(len(batch.lengths), dtype=torch.bool, device=self._device)  # by the beam's size
        # The last stacks, in a ring, with the outlook of each move that leaves them.
        self._rings = batch.longest_step
        self._stacks = self._beam.map(lambda field: field[:, None].repeat_interleave(self._rings, 1))
        shape = (len(batch.lengths), self._rings, batch.span_windows.width, rules.beam)
        self._outlooks = torch.full(shape, -torch.inf, device=self._device)
        state_size = 2 * self._beam.gap_starts.shape[-1] + 2 * self._beam.block_starts.shape[-1] + len(lms) + 4
        factors = np.random.default_rng(0).integers(-(2**63), 2**63, state_size) | 1
        self._hash_factors = torch.from_numpy(factors).to(self._device)

    def run(self) -> list[Arcs]:
        return [self.step(stack) for stack in range(1, self._batch.lengths[0] + 1)]

    def step(self, stack: int) -> Arcs:
        """Fill a stack for the sentences that have one."""
        active, going_on = (sum(length >= least for length in self._batch.lengths) for least in (stack, stack + 1))
        self._store(stack - 1, active)
        parents, span, is_move = self._best_moves(stack, active)
        moves = score_moves(self._batch, self._rules, self._weights, parents, span)
        moved, settled, move_keys = self._apply(parents, span, moves)
        move, option, is_candidate = self._best_options(moves, span, is_move)
        candidates = self._score(parents, moves, settled, move_keys, move, option, is_candidate, going_on)
        survivors, is_alive, places = self._recombine(candidates)
        self._beam = self._extend(moved, settled, candidates, survivors, is_alive, stack)
        return self._arcs(parents, candidates, survivors, places, stack, going_on)

    def _store(self, stack: int, active: int) -> None:
        beam = self._beam.map(lambda field: field[:active])
        for stored, field in zip(self._stacks, beam, strict=True):
            stored[:active, stack % self._rings] = field
        self._outlooks[:active, stack % self._rings] = offer_moves(self._batch, self._rules, self._weights, beam, stack)

    def _best_moves(self, stack: int, active: int) -> tuple[Hypotheses, Tensor, Tensor]:
        """Of the moves that lead to a stack: their hypotheses and spans, and which are real; each [sentence, move]."""
        batch, windows, beam = self._batch, self._batch.span_windows, self._rules.beam
        earliest = windows.first[:active, max(stack - self._rings, 0)]
        span, valid = run_of(earliest, windows.end[:active, stack - 1], batch.arrivals)
        origin = stack - batch.spans.progress[span]
        first, end = (bound[:active].gather(1, origin.clamp(min=0)) for bound in (windows.first, windows.end))
        valid &= (origin >= 0) & (span >= first) & (span < end)
        sentence, ring = torch.arange(active, device=self._device)[:, None], origin % self._rings
        outlooks = self._outlooks[sentence, ring, (span - first) * valid].masked_fill(~valid[..., None], -torch.inf)
        best, index = self._top(outlooks.flatten(1), MOVES_PER_PLACE * beam)
        column, is_move = index // beam, best > -torch.inf
        parents = self._stacks.map(lambda field: field.flatten(1, 2)).pick(ring.gather(1, column) * beam + index % beam)
        return parents, span.gather(1, column), is_move

    def _apply(self, parents: Hypotheses, span: Tensor, moves: Moves) -> tuple[Hypotheses, Tensor, Tensor]:
        """The state after each move, whether the next orientation is certain, and a hash of what options share."""
        rules, start, end = self._rules, self._batch.spans.start[span], self._batch.spans.end[span]
        gap_starts, gap_ends = split_gap(parents, moves.fit, start, end)
        blocks = push_block(parents, start, end) if rules.hierarchical else (start[..., None], end[..., None])
        moved = parents._replace(
            future=moves.future,
            end=end,
            open_left=start > moves.fit.gap_start,
            open_right=end < moves.fit.gap_end,
            gap_starts=gap_starts,
            gap_ends=gap_ends,
            block_starts=blocks[0],
            block_ends=blocks[1],
        )
        in_order = (moves.expected == MONOTONE) & (start == parents.gap_starts[..., 0])
        settled = (moves.expected == NOTHING_OWED) | (in_order & rules.hierarchical) | (not rules.oriented)
        swappable = (start + 1) * (moved.open_left & rules.oriented)
        state = torch.cat(
            [gap_starts, gap_ends, end[..., None], swappable[..., None], *blocks[: 2 * rules.hierarchical]], -1
        )
        return moved, settled, (state * self._hash_factors[: state.shape[-1]]).sum(-1)

    def _best_options(self, moves: Moves, span: Tensor, is_move: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Cut by all scores but the language models' context: moves, options, and which are real."""
        spans, options = self._batch.spans, self._batch.options
        option, valid = run_of(spans.first_option[span], spans.end_option[span], self._batch.most_options)
        outlooks = (
            (moves.score + moves.rest).float()[..., None]
            + options.outlook[option]
            + options.orientations.take(option * 8 + moves.backward[..., None])
            + options.orientations.take(option * 8 + (FORWARD + moves.expected)[..., None])
        ).masked_fill(~(valid & is_move[..., None]), -torch.inf)
        best, index = self._top(outlooks.flatten(1), CANDIDATES_PER_PLACE * self._rules.beam)
        return index // self._batch.most_options, option.flatten(1).gather(1, index), best > -torch.inf

    def _score(
        self,
        parents: Hypotheses,
        moves: Moves,
        settled: Tensor,
        move_keys: Tensor,
        move: Tensor,
        option: Tensor,
        is_candidate: Tensor,
        going_on: int,
    ) -> _Candidates:
        options, factors = self._batch.options, self._hash_factors
        score, rest, backward, expected, settled, key = (
            field.gather(1, move)
            for field in (moves.score, moves.rest, moves.backward, moves.expected, settled, move_keys)
        )
        score = score + options.score[option] + options.orientations.take(option * 8 + backward)
        key = key + options.exit[option] * factors[-1] + options.forward_key[option] * ~settled * factors[-2]
        first, end, states = options.first_token[option], options.end_token[option], []
        for model, (lm, tokens) in enumerate(zip(self._lms, self._batch.tokens, strict=True)):
            log_prob, state = lm.score_phrases(parents.lm_states[..., model].gather(1, move), tokens, first, end)
            log_prob[going_on:] += lm.advance(state[going_on:], torch.full_like(state[going_on:], END))[0]
            score += float(self._weights[LANGUAGE_MODELS + model]) * log_prob
            key += state * factors[-3 - model]
            states.append(state)
        owed = options.orientations.take(option * 8 + FORWARD + expected)
        priority, order = (
            (score + owed + rest).masked_fill(~is_candidate, -torch.inf).sort(descending=True, stable=True)
        )
        priority = priority.masked_fill(priority < priority[:, :1] - self._rules.width, -torch.inf)
        score = (score + owed * settled).gather(1, order).masked_fill(priority == -torch.inf, -torch.inf)
        lm_states = torch.stack([state.gather(1, order) for state in states], -1)
        key, move, option = (field.gather(1, order) for field in (key, move, option))
        return _Candidates(priority, score, key, move, option, lm_states)

    def _recombine(self, candidates: _Candidates) -> tuple[Tensor, Tensor, Tensor]:
        """The candidate in each place of the beam, which places are filled, and the place of each candidate's state."""
        beam, count = self._rules.beam, candidates.key.shape[1]
        keys, order = candidates.key.sort(stable=True)  # so the best of a state comes first
        index = torch.arange(count, device=self._device).expand_as(keys)
        leaders = order.gather(1, (index * (keys != keys.roll(1, 1))).cummax(1).values)
        leader = torch.empty_like(order).scatter_(1, order, leaders)
        wins = (leader == index) & (candidates.priority > -torch.inf)
        place = (wins.cumsum(1) - 1).masked_fill(~wins, beam).clamp(max=beam)  # `beam`: it has none
        survivors = place.new_zeros(len(keys), beam + 1).scatter_(1, place, index)[:, :beam]
        is_alive = torch.arange(beam, device=self._device) < wins.sum(1, keepdim=True)
        self.was_cut[: len(keys)] |= is_alive[:, -1]
        return survivors, is_alive, place.gather(1, leader)

    def _extend(
        self,
        moved: Hypotheses,
        settled: Tensor,
        candidates: _Candidates,
        survivors: Tensor,
        is_alive: Tensor,
        stack: int,
    ) -> Hypotheses:
        options, beam = self._batch.options, self._rules.beam
        move, option = candidates.move.gather(1, survivors), candidates.option.gather(1, survivors)
        return moved.pick(move)._replace(
            score=candidates.score.gather(1, survivors).masked_fill(~is_alive, -torch.inf),
            number=torch.arange(stack * beam, (stack + 1) * beam, device=self._device).expand_as(move),
            exit=options.exit[option],
            owed=options.orientations[option][..., FORWARD : FORWARD + 3] * ~settled.gather(1, move)[..., None],
            lm_states=candidates.lm_states.take_along_dim(survivors[..., None], 1),
        )

    def _arcs(
        self, parents: Hypotheses, candidates: _Candidates, survivors: Tensor, places: Tensor, stack: int, going_on: int
    ) -> Arcs:
        beam = self._rules.beam
        places[going_on:].zero_()  # every finished translation leads to the goal
        score = candidates.score.masked_fill(places == beam, -torch.inf)
        arcs = Arcs(score, parents.number.gather(1, candidates.move), stack * beam + places, candidates.option)
        # An empty place repeats the best arc, and so does every place of a finished sentence.
        survivors = survivors * (torch.arange(len(survivors), device=self._device) < going_on)[:, None]
        return arcs if self._rules.keep_alternatives else Arcs(*(field.gather(1, survivors) for field in arcs))

    def _top(self, values: Tensor, count: int) -> tuple[Tensor, Tensor]:
        best, index = values.topk(min(count, values.shape[1]), sorted=False)
        self.was_cut[: len(values)] |= (best.amin(1) > -torch.inf) & (count < values.shape[1])
        return best, index
