"""The search loop. Each step is one fixed run of tensor operations that never waits on the device."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from neureo.features.neural import State, padded
from neureo.search.batched.batch import FORWARD_TURNS, make_batch, make_schedule, upload
from neureo.search.batched.hypotheses import NO_BLOCK, Hypotheses, push_block, split_gap
from neureo.search.batched.moves import MoveScorer
from neureo.search.batched.neural import NeuralSteps
from neureo.search.batched.packing import Packed
from neureo.search.batched.streams import StreamModels, Streams, jump_index
from neureo.search.problem.arrays import DISCONTINUOUS, FORWARD, MONOTONE, NOTHING_OWED, SWAP, Rules, Scoring

# For each place in the beam: the moves that are looked into, and the options that streams and networks score.
MOVES_PER_PLACE = 3
CANDIDATES_PER_PLACE = 6
NEURAL_PER_PLACE = 2
_TIE_BREAK = 2.0**-38  # tells in 64 bits, and is far less than scores of 32 bits can differ by


class Agenda(NamedTuple):
    """One stack's part of the schedule, for the sentences that have that stack."""

    stack: Tensor
    spans: Tensor
    edges: Tensor
    arrivals: Tensor


class Arcs(NamedTuple):
    """One stack's part of the search graphs."""

    scores: Tensor  # [sentence, arc]; -inf is padding
    links: Tensor  # [(source, target, option), sentence, arc]
    fillings: tuple[Tensor, ...]  # each [sentence, place]: the places that were taken, of each cut that could lose any

    def was_cut(self) -> Tensor:
        """[sentence]: whether anything may have been lost for lack of room."""
        return torch.stack([is_taken[:, -1] for is_taken in self.fillings]).any(0)


class Filled(NamedTuple):
    """A stack, the moves that leave it, and the arcs that lead to it."""

    floats: Tensor  # see Hypotheses.rows
    integers: Tensor
    neural_state: State  # each [sentence * place, ...]
    moves: Tensor  # see MoveScorer.offer
    arcs: Arcs


class _Moves(NamedTuple):
    """The moves that a stack looks into, each [sentence, move]."""

    moved: Hypotheses  # all but what the option decides
    rest: Tensor
    turn: Tensor
    span: Tensor
    source: Tensor  # the number of the hypothesis that it leaves
    is_settled: Tensor  # whether the next orientation is certain
    key: Tensor  # a hash of the state that its options share
    fillings: tuple[Tensor, ...]  # see Arcs


class _Candidates(NamedTuple):
    """Each [sentence, candidate]."""

    priority: Tensor
    score: Tensor
    key: Tensor
    move: Tensor
    option: Tensor
    source: Tensor
    waw_row: Tensor
    owing: Tensor
    stream_states: Tensor  # [stream, sentence, candidate]


class Search:
    """Hypothesis n is in place n % beam of stack n // beam. Only the stacks that a move can leave are kept."""

    def __init__(
        self,
        packed: Packed,
        rules: Rules,
        scoring: Scoring,
        models: StreamModels,
        neural: NeuralSteps | None,
        device: torch.device,
    ) -> None:
        self._lengths, self._rules, self._neural = np.array(packed.lengths), rules, neural
        self._batch, self._schedule = make_batch(packed, device), make_schedule(packed, device)
        self._streams = Streams(models, packed, scoring, device)
        self._move_scorer = MoveScorer(self._batch, rules, scoring.weights, self._streams.jump_outlooks)
        self._stacks = torch.arange(packed.lengths[0] + 1, device=device)
        self._last_stacks = upload(self._lengths, device)[:, None]
        self._spare_option = len(packed.options)
        start = self._start(packed.slack, upload(models.begin_states, device))
        floats, integers = start.rows()
        self._layout, rings = start.layout, self._schedule.rings
        self._floats, self._integers = floats.repeat(1, 1, rings), integers.repeat(1, 1, rings)
        # Neural states have one row for each sentence and kept hypothesis, as networks take them.
        self._neural_state = tuple(
            part.repeat_interleave(rings * rules.beam, 0) for part in (neural.start if neural else ())
        )
        rows = torch.arange(len(packed.lengths) * rings * rules.beam, device=device)
        self._neural_rows = rows.view(-1, rings, rules.beam).transpose(0, 1).flatten(1)  # [ring, sentence * place]
        moves = self._offer(floats, integers, self._agenda(0))
        self._moves = moves.new_full((*moves.shape[:2], rings * moves.shape[2] + 1, rules.beam), -torch.inf)
        self._keep(0, self._moves, moves)
        factors = np.random.default_rng(0).integers(-(2**63), 2**63, len(integers)) | 1
        sizes = [2 + len(start.gaps) + 2 * start.blocks.shape[1] * rules.hierarchical, 2 + len(start.stream_states)]
        self._move_factors, self._option_factors = upload(factors[: sum(sizes)], device).view(-1, 1, 1).split(sizes)

    def step(self, stack: int) -> Arcs:
        filled = self.fill(self._agenda(stack))
        self._keep(stack, self._floats, filled.floats)
        self._keep(stack, self._integers, filled.integers)
        self._keep(stack, self._moves, filled.moves)
        if filled.neural_state:
            rows = self._neural_rows[stack % self._schedule.rings, : len(filled.neural_state[0])]
            self._neural_state = tuple(
                padded(kept, (len(kept), *new.shape[1:])).index_copy_(0, rows, new.to(kept.dtype))
                for kept, new in zip(self._neural_state, filled.neural_state, strict=True)
            )
        return filled.arcs

    def fill(self, agenda: Agenda) -> Filled:
        """All of a step's arithmetic. It changes nothing, and depends on no Python value that changes between steps."""
        beam, sentence = self._rules.beam, torch.arange(len(agenda.spans), device=agenda.spans.device).unsqueeze(1)
        is_last = self._last_stacks[: len(sentence)] == agenda.stack
        moves = self._best_moves(agenda, sentence)
        candidates, fillings = self._best_candidates(moves, is_last)
        neural_state: State = ()
        if self._neural is not None:
            candidates, neural_state, filling = self._rescored(self._neural, candidates, sentence, is_last)
            fillings += filling
        order, places, survivors = _recombine(candidates.priority, candidates.key, beam, self._rules.width)
        is_taken = survivors >= 0
        score = torch.where(is_taken, candidates.score[sentence, survivors], -torch.inf)
        links = torch.stack(
            [candidates.move, candidates.waw_row, candidates.owing, candidates.source, candidates.option]
        )
        move, waw_row, owing, source, option = links[:, sentence, survivors].unbind()
        floats, integers = (rows[:, sentence, move] for rows in moves.moved.rows())
        floats, integers = (
            Hypotheses.from_rows(floats, integers, self._layout)
            ._replace(
                score=score,
                waw_row=waw_row,
                owing=owing,
                stream_states=candidates.stream_states[:, sentence, survivors],
            )
            .rows()
        )
        # Every finished translation leads to the goal, which is the first place of the last stack.
        if self._rules.keep_alternatives:
            places = places.masked_fill(is_last, 0).masked_fill(places < 0, beam)
            score = candidates.score[sentence, order].masked_fill(places == beam, -torch.inf)
            source, option = links[3:, sentence, order].unbind()
        else:
            places = torch.arange(beam, device=sentence.device).expand_as(option)
            score = score.masked_fill(is_last & (places > 0), -torch.inf)
        arcs = torch.stack([source, torch.add(places, agenda.stack, alpha=beam), option])
        if neural_state:
            rows = torch.add(survivors, sentence, alpha=candidates.score.shape[1]).flatten()
            neural_state = tuple(tensor[rows] for tensor in neural_state)
        fillings += (*moves.fillings, is_taken)
        return Filled(
            floats, integers, neural_state, self._offer(floats, integers, agenda), Arcs(score, arcs, fillings)
        )

    def _start(self, slack: int, begin_states: Tensor) -> Hypotheses:
        """A beam whose first place has the hypothesis that has translated nothing."""
        batch, final = self._batch, self._batch.final_nodes[:, None]
        zeros = final.new_zeros(len(final), self._rules.beam)
        # Deeper blocks never merge: a cascade of merges alternates sides, and the right side lies within the window.
        depth = min(2 * slack, int(self._lengths[0])) + 2 if self._rules.hierarchical else 1
        # A gap and the phrase after it take two words of the window. The last bound is always the final node.
        gaps, blocks = (zeros + final).repeat(2 * (slack // 2 + 1), 1, 1), (zeros + NO_BLOCK).repeat(2, depth, 1, 1)
        gaps[0], blocks[:, 0] = zeros, zeros
        score, future = zeros.double(), batch.future[:, 0].gather(1, zeros + final).double()
        score[:, 1:].fill_(-torch.inf)
        states = zeros + begin_states[:, None, None]
        return Hypotheses(score, future, zeros, zeros, zeros + self._spare_option, zeros, zeros, gaps, blocks, states)

    def _agenda(self, stack: int) -> Agenda:
        schedule, active = self._schedule, int((self._lengths >= stack).sum())
        return Agenda(
            self._stacks[stack],
            schedule.spans[stack, :active],
            schedule.edges[stack, :active],
            schedule.arrivals[stack, :, :active],
        )

    def _offer(self, floats: Tensor, integers: Tensor, agenda: Agenda) -> Tensor:
        beam = Hypotheses.from_rows(floats.unsqueeze(2), integers.unsqueeze(2), self._layout)
        sentence = torch.arange(len(agenda.spans), device=floats.device).view(-1, 1, 1)
        return self._move_scorer.offer(beam, sentence, agenda.spans.unsqueeze(2), agenda.edges.unsqueeze(2))

    def _keep(self, stack: int, ring: Tensor, rows: Tensor) -> None:
        active, width = rows.shape[1:3]
        ring.narrow(1, 0, active).narrow(2, stack % self._schedule.rings * width, width).copy_(rows)

    def _best_moves(self, agenda: Agenda, sentence: Tensor) -> _Moves:
        rules, beam = self._rules, self._rules.beam
        outlooks = self._moves[0][sentence, agenda.arrivals[0]].flatten(1)
        is_move, index, fillings = _top(outlooks, MOVES_PER_PLACE * beam)
        slot, span, stack_left = agenda.arrivals[:, sentence, index // beam].unbind()
        place = index % beam
        _, step, gain, rest, turn = torch.where(is_move, self._moves[:, sentence, slot, place], 0).unbind()
        source, turn = torch.add(place, stack_left, alpha=beam), turn.long()
        kept = source % self._floats.shape[2]
        parent = Hypotheses.from_rows(self._floats[:, sentence, kept], self._integers[:, sentence, kept], self._layout)

        ends = self._batch.spans[:2, span]
        start, end = ends.unbind()
        gaps, is_open = split_gap(parent.gaps, ends, parent.gaps[-1])
        open_left, open_right = is_open.unbind()
        block = torch.stack([start, -end]).unsqueeze(1)
        stream_states = parent.stream_states
        if self._streams.jump_outlooks is not None:
            jump = jump_index(self._batch.distances[sentence, parent.end, start], start >= parent.end)
            jump_score, stream_states = self._streams.score_jumps(stream_states, jump)
            step = step + jump_score
        moved = parent._replace(
            stream_states=stream_states,
            score=torch.where(is_move, parent.score + step, -torch.inf),
            future=parent.future + gain,
            end=end,
            rightward=torch.where(open_right, MONOTONE, DISCONTINUOUS),
            leftward=torch.where(open_left, SWAP, DISCONTINUOUS),
            gaps=gaps,
            blocks=push_block(parent.blocks, block) if rules.hierarchical else block,
        )
        is_settled = turn % FORWARD_TURNS == NOTHING_OWED if rules.oriented else torch.ones_like(is_move)
        swappable = (start + 1) * open_left if rules.oriented else end  # only a swap looks at the start
        state = [torch.stack([end, swappable]), gaps]
        if rules.hierarchical:
            is_settled = is_settled | open_right & (start == parent.gaps[0])
            state.append(moved.blocks.flatten(0, 1))
        key = (torch.cat(state) * self._move_factors).sum(0)
        return _Moves(moved, parent.future + rest, turn, span, source, is_settled, key, fillings)

    def _best_candidates(self, moves: _Moves, is_last: Tensor) -> tuple[_Candidates, tuple[Tensor, ...]]:
        """Cut the moves' options by all scores but the streams' contexts, and score those that are left."""
        batch = self._batch
        options = batch.span_options[moves.span]
        outlooks = batch.option_outlooks[options, moves.turn.unsqueeze(2)]
        outlooks = outlooks + (moves.moved.score + moves.rest).float().unsqueeze(2)
        is_candidate, index, fillings = _top(outlooks.flatten(1), CANDIDATES_PER_PLACE * self._rules.beam)
        move, option = index // options.shape[2], options.flatten(1).gather(1, index)
        score, rest, turn, source, is_settled, key = (
            field.gather(1, move)
            for field in (moves.moved.score, moves.rest, moves.turn, moves.source, moves.is_settled, moves.key)
        )
        states = moves.moved.stream_states
        log_prob, states = self._streams.score_options(
            states.gather(2, move.expand(len(states), -1, -1)), option, is_last
        )
        score = score + batch.option_scores.take(option) + batch.orientations[option, turn // FORWARD_TURNS] + log_prob
        score = torch.where(is_candidate, score, -torch.inf)
        paid = score + batch.orientations[option, turn % FORWARD_TURNS + FORWARD]
        waw_row, forward_key = batch.option_states[:, option].unbind()
        state = torch.cat([torch.stack([waw_row, forward_key.masked_fill(is_settled, 0)]), states])
        candidates = _Candidates(
            priority=paid + rest,
            score=torch.where(is_settled, paid, score),
            key=key + (state * self._option_factors).sum(0),
            move=move,
            option=option,
            source=source,
            waw_row=waw_row,
            owing=option.masked_fill(is_settled, self._spare_option),
            stream_states=states,
        )
        return candidates, fillings

    def _rescored(
        self, neural: NeuralSteps, candidates: _Candidates, sentence: Tensor, is_last: Tensor
    ) -> tuple[_Candidates, State, tuple[Tensor, ...]]:
        """The best candidates with the networks' scores added, their states, and the cut's filling."""
        is_real, index, fillings = _top(candidates.priority, NEURAL_PER_PLACE * self._rules.beam)
        best = _Candidates._make(field[..., sentence, index] for field in candidates)
        kept = self._floats.shape[2]
        rows = torch.add(best.source % kept, sentence, alpha=kept).flatten()
        parents = tuple(tensor[rows] for tensor in self._neural_state)
        score, state = neural.advance(parents, best.option, is_real, is_last)
        return best._replace(priority=best.priority + score, score=best.score + score), state, fillings


def _top(values: Tensor, count: int) -> tuple[Tensor, Tensor, tuple[Tensor, ...]]:
    """Of each sentence's best values: which are real, where they are, and the filling (see `Arcs`) if any are cut."""
    # Of equal values the first wins. Left to `topk`, that would depend on the padding, and so on the batch.
    handicaps = torch.arange(values.shape[1], dtype=torch.float64, device=values.device)
    best, index = torch.sub(values, handicaps, alpha=_TIE_BREAK).topk(min(count, values.shape[1]))
    is_real = best > -torch.inf
    return is_real, index, (is_real,) if count < values.shape[1] else ()


def _recombine(priority: Tensor, key: Tensor, beam: int, width: float) -> tuple[Tensor, Tensor, Tensor]:
    """Return the candidates best first; for each of those its state's place in the beam; and each place's candidate.

    A candidate that is pruned has place -1, one whose state found no room has `beam`, and an empty place has -1.
    """
    priority, order = priority.sort(descending=True, stable=True)
    is_alive = (priority >= priority[:, :1] - width) & (priority > -torch.inf)
    keys, by_key = key.gather(1, order).sort(stable=True)  # so the best of a state comes first
    rank = torch.arange(key.shape[1], device=key.device)
    leaders = by_key.gather(1, (rank * (keys != keys.roll(1, 1))).cummax(1).values)
    leader = leaders.scatter(1, by_key, leaders)
    wins = (leader == rank) & is_alive
    place = torch.where(wins, wins.cumsum(1) - 1, beam).clamp(max=beam)
    survivors = place.new_full((len(key), beam + 1), -1).scatter(1, place, order)[:, :beam]
    return order, torch.where(is_alive, place.gather(1, leader), -1), survivors
