"""Stack decoding in tensors: one step fills the next stack of every sentence in a batch.

A step is one fixed run of tensor operations that never waits on the device. It reads `Tables`, writes into buffers that
are allocated once, and keeps the stack's number in a tensor, so `graphs.py` can capture it and replay it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from neureo.features.neural import NeuralState, State, padded
from neureo.search.gpu.batch import (
    FORWARD_TURNS,
    NO_BLOCK,
    Batch,
    Hypotheses,
    StackPlan,
    make_batch,
    make_schedule,
    push_block,
    split_gap,
    upload,
)
from neureo.search.gpu.moves import MoveScorer
from neureo.search.gpu.ngrams import DeviceLms, NgramTokens, jump_index, make_ngram_tokens
from neureo.search.gpu.packing import Packed
from neureo.search.problem.arrays import (
    ARC,
    DISCONTINUOUS,
    FORWARD,
    MONOTONE,
    NO_NEXT_PHRASE,
    SWAP,
    Scoring,
    SearchRules,
)
from neureo.search.problem.inputs import Task

# For each place in the beam: the moves that are looked into, and the options that n-gram models and networks score.
MOVES_PER_PLACE = 3
CANDIDATES_PER_PLACE = 6
NEURAL_PER_PLACE = 2
_TIE_BREAK = 2.0**-38  # tells in 64 bits, and is far less than scores of 32 bits can differ by

SearchedArcs = tuple[list[np.ndarray], np.ndarray]  # each sentence's arcs, and whether it lost any for lack of room


@dataclass(frozen=True)
class _Replayable:
    """Advances features whose contexts are tables. It holds nothing of a task, so one graph serves every task."""

    scorers: tuple[NeuralState, ...]
    tensor_counts: tuple[int, ...]  # of each one's state

    def __call__(self, state: State, option: Tensor, is_last: Tensor, *contexts: Any) -> tuple[Tensor, State]:
        tensors = iter(state)
        steps = [
            scorer.advance(context, tuple(islice(tensors, count)), option, is_last)
            for scorer, context, count in zip(self.scorers, contexts, self.tensor_counts, strict=True)
        ]
        return torch.cat([values for values, _ in steps], 1).float(), tuple(part for _, new in steps for part in new)


class NeuralSteps(NamedTuple):
    """A task's networks, for a batch of some of its inputs."""

    networks: Callable[..., tuple[Tensor, State]]
    contexts: tuple[Any, ...]  # the further arguments of `networks`
    start: State  # a row for each sentence
    weights: Tensor  # [value]
    estimates: Tensor  # [option of the task, value]: what candidates were given in place of the networks' values
    first_options: Tensor  # [(in the task, in the batch), sentence, 1]

    @property
    def is_replayable(self) -> bool:
        return isinstance(self.networks, _Replayable)

    def advance(self, state: State, option: Tensor, is_real: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        """Return the weighted score of each [sentence, candidate], and the state after it, which has a row for each."""
        in_task, in_batch = self.first_options[:, : len(option)].unbind()
        # An empty place takes its sentence's first option, so a network never sees a row that makes no sense.
        taken = torch.addcmul(in_task, option - in_batch, is_real).flatten()
        values, after = self.networks(state, taken, is_last.expand_as(option).flatten(), *self.contexts)
        # Telling of a value that is not a number would wait on the device. The exact scoring of the result does.
        scores = torch.nan_to_num(torch.mv(values - self.estimates[taken], self.weights), 0.0, 0.0, 0.0)
        return scores.view_as(option), after


def make_neural_steps(task: Task, inputs: np.ndarray, packed: Packed, to_replay: bool) -> NeuralSteps | None:
    """Prepare a task's networks, if it has any. With `to_replay` they are given as tables, if all of them can be."""
    if (networks := task.networks) is None:
        return None
    device, scorers = networks.device, tuple(networks.scorers.values())
    first_options = np.stack([task.problems.bounds["option"][inputs], packed.option_offsets[:-1] + 1])[..., None]
    estimates = upload(task.problems.flat.values[:, networks.columns], device)
    steps = NeuralSteps(
        networks.advance, (), networks.start, networks.weights, estimates, upload(first_options, device)
    )
    parts = zip(scorers, networks.contexts, networks.starts, strict=True) if to_replay else ()
    tables = [found for scorer, context, start in parts if (found := scorer.as_tables(context, start))]
    if len(tables) == len(scorers):
        contexts, starts = zip(*tables, strict=True)
        replayable = _Replayable(scorers, tuple(map(len, starts)))
        steps = steps._replace(networks=replayable, contexts=contexts, start=sum(map(tuple, starts), ()))
    rows = upload(inputs, device)
    return steps._replace(start=tuple(tensor[rows] for tensor in steps.start))


class Tables(NamedTuple):
    """All that a search reads of one batch. Padding any tensor with zeros, or raising any int, changes no result."""

    batch: Batch
    schedule: StackPlan
    ngrams: NgramTokens
    neural: NeuralSteps | None
    begin_states: Tensor  # [model]
    width: Tensor  # [1]: `SearchRules.width`, which changes with the weights
    # The factors of the hash by which hypotheses recombine. Their shapes also give a hypothesis its size.
    gap_factors: Tensor  # [gap, (start, end)]
    block_factors: Tensor  # [(start, end), block]
    other_factors: Tensor  # [4 + model]


def make_tables(
    packed: Packed,
    rules: SearchRules,
    scoring: Scoring,
    models: DeviceLms,
    neural: NeuralSteps | None,
    device: torch.device,
) -> Tables:
    # Deeper blocks never merge: a cascade of merges alternates sides, and the right side lies within the window.
    depth = min(2 * packed.slack, packed.lengths[0]) + 2 if rules.hierarchical else 1
    # A gap and the phrase after it take two words of the window. The last bound is always the final node.
    shapes = (packed.slack // 2 + 1, 2), (2, depth), 4 + len(models.begin_states)
    rng = np.random.default_rng(0)
    return Tables(
        make_batch(packed, scoring.weights, device),
        make_schedule(packed, device),
        make_ngram_tokens(models, packed, scoring, device),
        neural,
        upload(models.begin_states, device),
        upload(np.array([rules.width]), device),
        *(upload(rng.integers(-(2**63), 2**63, shape) | 1, device) for shape in shapes),
    )


class Write(NamedTuple):
    """One result of a step, and the place of a buffer that it goes to."""

    buffer: Tensor
    dimension: int
    place: Tensor  # [1]
    value: Tensor


class _Moves(NamedTuple):
    """The moves that a stack looks into, each [sentence, move]."""

    moved: Hypotheses  # all but what the option decides
    future_cost: Tensor
    turn: Tensor
    span: Tensor
    source: Tensor  # the number of the hypothesis that it leaves
    is_settled: Tensor  # whether the next orientation is certain
    key: Tensor  # a hash of the state that its options share
    fillings: tuple[Tensor, ...]  # see `_top`


class _Expansions(NamedTuple):
    """The options of the best moves, with the state that each leads to. Each field is [sentence, candidate]."""

    priority: Tensor
    score: Tensor
    key: Tensor
    move: Tensor
    option: Tensor
    source: Tensor
    waw_row: Tensor
    forward_due: Tensor
    lm_states: Tensor  # [model, sentence, candidate]


class Search:
    """The buffers of a search, and its step. `start` begins anew with whatever the tables then hold.

    Hypothesis n is in place n % beam of stack n // beam. Only the stacks that a move can leave are kept, in a ring.
    """

    def __init__(self, tables: Tables, rules: SearchRules, notes_cuts: bool = False) -> None:
        self.tables, self._rules, self._notes_cuts = tables, rules, notes_cuts
        self._batch, self._schedule, self._ngrams, self._neural = tables[:4]
        self._move_scorer = MoveScorer(self._batch, rules, self._ngrams.jump_estimates)
        stacks, self.capacity, window = self._schedule.spans.shape
        beam, rings, new = rules.beam, self._schedule.rings, self._schedule.spans.new_empty
        self._layout = self._first_beam().layout
        self._stack = new(1)
        self._floats = new(2, self.capacity, rings, beam, dtype=torch.float64)
        self._integers = new(sum(self._layout), self.capacity, rings, beam)
        self._moves = new(5, self.capacity, rings, window, beam, dtype=torch.float32)  # see MoveScorer.score
        self._neural_state = [
            part.new_empty(self.capacity, rings, beam, *part.shape[1:])
            for part in (self._neural.start if self._neural else ())
        ]
        per_place = (NEURAL_PER_PLACE if self._neural else CANDIDATES_PER_PLACE) if rules.keep_alternatives else 1
        self._arc_scores = new(self.capacity, stacks, per_place * beam, dtype=torch.float64)
        self._arc_links = new(3, *self._arc_scores.shape, dtype=torch.int32)  # source, target and option
        self._was_cut = new(self.capacity, stacks, dtype=torch.bool)

    def start(self) -> None:
        floats, integers = self._first_beam().rows()
        self._floats.copy_(floats.unsqueeze(2))
        self._integers.copy_(integers.unsqueeze(2))
        for kept, start in zip(self._neural_state, self._neural.start if self._neural else (), strict=True):
            kept[: len(start)] = start[:, None, None]
        self._stack.zero_()
        self._moves.fill_(-torch.inf)[:, :, 0] = self._score_moves(floats, integers)
        self._arc_scores.fill_(-torch.inf)
        self._was_cut.zero_()
        self._stack += 1

    def run(self, packed: Packed) -> SearchedArcs:
        """Search the batch eagerly. The host first waits for the device at the end."""
        self.start()
        for count in active_counts(packed):
            self.step(count)
        return self.found(packed)

    def step(self, count: int) -> None:
        """Fill the next stack of the first `count` sentences. Those that have ended get an empty one."""
        for buffer, dimension, place, value in self.writes(count):
            buffer.index_copy_(dimension, place, value)
        self._stack += 1

    def found(self, packed: Packed) -> SearchedArcs:
        scores, links = self._arc_scores[: len(packed.lengths)], self._arc_links[:, : len(packed.lengths)]
        is_real = scores > -torch.inf
        counts = is_real.sum((1, 2)).cpu().numpy()
        joined = np.empty(counts.sum(), ARC)
        joined["score"] = scores[is_real].cpu().numpy()
        joined["source"], joined["target"], joined["option"] = links[:, is_real].cpu().numpy()
        joined["option"] -= packed.option_offsets[:-1].repeat(counts) + 1
        return np.split(joined, counts.cumsum()[:-1]), self._was_cut[: len(counts)].any(1).cpu().numpy()

    def writes(self, count: int) -> list[Write]:
        """Do all of a step's arithmetic, and write nothing. It uses no Python value that changes between steps."""
        beam, sentence = self._rules.beam, torch.arange(count, device=self._stack.device).unsqueeze(1)
        stack = self._stack.clone()
        is_last = self._schedule.last_stacks[:count] == stack
        moves = self._best_moves(sentence)
        candidates, fillings = self._best_candidates(moves, is_last)
        neural_state: State = ()
        if self._neural is not None:
            candidates, neural_state, filling = self._rescored(self._neural, candidates, sentence, is_last)
            fillings += filling
        order, places, survivors = _recombine(candidates.priority, candidates.key, beam, self.tables.width)
        is_taken = survivors >= 0
        score = torch.where(is_taken, candidates.score[sentence, survivors], -torch.inf)
        links = torch.stack(
            [candidates.move, candidates.waw_row, candidates.forward_due, candidates.source, candidates.option]
        )
        move, waw_row, forward_due, source, option = links[:, sentence, survivors].unbind()
        floats, integers = (rows[:, sentence, move] for rows in moves.moved.rows())
        floats, integers = (
            Hypotheses.from_rows(floats, integers, self._layout)
            ._replace(
                score=score,
                waw_row=waw_row,
                forward_due=forward_due,
                lm_states=candidates.lm_states[:, sentence, survivors],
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
        arcs = torch.stack([source, torch.add(places, stack, alpha=beam), option]).int()

        def write(buffer: Tensor, sentences: int, place: Tensor, value: Tensor) -> Write:
            return Write(buffer.narrow(sentences, 0, count), sentences + 1, place, value.unsqueeze(sentences + 1))

        ring, width = stack % self._schedule.rings, score.shape[1]
        writes = [
            write(self._floats, 1, ring, floats),
            write(self._integers, 1, ring, integers),
            write(self._moves, 1, ring, self._score_moves(floats, integers)),
            write(self._arc_scores[..., :width], 0, stack, score),
            write(self._arc_links[..., :width], 1, stack, arcs),
        ]
        if self._notes_cuts:
            is_full = torch.stack([filling[:, -1] for filling in (*fillings, *moves.fillings, is_taken)])
            writes.append(write(self._was_cut, 0, stack, is_full.any(0)))
        if neural_state:
            rows = torch.add(survivors, sentence, alpha=candidates.score.shape[1])
            for number, new in enumerate(neural_state):
                kept = self._neural_state[number]  # a state that grows is never replayed, so its buffer may move
                kept = self._neural_state[number] = padded(kept, (*kept.shape[:3], *new.shape[1:]))
                writes.append(write(kept, 0, ring, new[rows].to(kept.dtype)))
        return writes

    def _first_beam(self) -> Hypotheses:
        """Make a beam whose first place has the hypothesis that has translated nothing."""
        tables, final = self.tables, self._batch.final_nodes[:, None]
        zeros = final.new_zeros(len(final), self._rules.beam)
        gaps = (zeros + final).repeat(tables.gap_factors.numel(), 1, 1)
        blocks = (zeros + NO_BLOCK).repeat(*tables.block_factors.shape, 1, 1)
        gaps[0], blocks[:, 0] = zeros, zeros
        score, future = zeros.double(), self._batch.future[:, 0].gather(1, zeros + final).double()
        score[:, 1:].fill_(-torch.inf)
        states = zeros + tables.begin_states[:, None, None]
        return Hypotheses(score, future, zeros, zeros, zeros, zeros, zeros, gaps, blocks, states)

    def _score_moves(self, floats: Tensor, integers: Tensor) -> Tensor:
        beam = Hypotheses.from_rows(floats.unsqueeze(2), integers.unsqueeze(2), self._layout)
        sentence = torch.arange(floats.shape[1], device=floats.device).view(-1, 1)
        spans, edges = (table[self._stack, sentence] for table in (self._schedule.spans, self._schedule.edges))
        return self._move_scorer.score(beam, sentence.unsqueeze(2), spans.mT, edges.mT)

    def _best_moves(self, sentence: Tensor) -> _Moves:
        rules, beam, rings = self._rules, self._rules.beam, self._schedule.rings
        arrivals = self._schedule.arrivals[self._stack, :, : len(sentence)][0]
        span, stack_left, column = arrivals.unbind()
        estimates = self._moves[0][sentence, stack_left % rings, column].masked_fill(span[..., None] == 0, -torch.inf)
        is_move, index, fillings = _top(estimates.flatten(1), MOVES_PER_PLACE * beam)
        span, stack_left, column = arrivals[:, sentence, index // beam].unbind()
        ring, place = stack_left % rings, index % beam
        _, step, gain, future_cost, turn = torch.where(
            is_move, self._moves[:, sentence, ring, column, place], 0
        ).unbind()
        source, turn = torch.add(place, stack_left, alpha=beam), turn.long()
        floats, integers = (kept[:, sentence, ring, place] for kept in (self._floats, self._integers))
        parent = Hypotheses.from_rows(floats, integers, self._layout)

        ends = self._batch.spans[:2, span]
        start, end = ends.unbind()
        gaps, is_open = split_gap(parent.gaps, ends, parent.gaps[-1])
        open_left, open_right = is_open.unbind()
        block = torch.stack([start, -end]).unsqueeze(1)
        lm_states = parent.lm_states
        if self._ngrams.jump_estimates is not None:
            jump = jump_index(self._batch.distances[sentence, parent.end, start], start >= parent.end)
            jump_score, lm_states = self._ngrams.score_jumps(lm_states, jump)
            step = step + jump_score
        moved = parent._replace(
            lm_states=lm_states,
            score=torch.where(is_move, parent.score + step, -torch.inf),
            future=parent.future + gain,
            end=end,
            rightward=torch.where(open_right, MONOTONE, DISCONTINUOUS),
            leftward=torch.where(open_left, SWAP, DISCONTINUOUS),
            gaps=gaps,
            blocks=push_block(parent.blocks, block) if rules.hierarchical else block,
        )
        is_settled = turn % FORWARD_TURNS == NO_NEXT_PHRASE if rules.oriented else torch.ones_like(is_move)
        swappable = (start + 1) * open_left if rules.oriented else end  # only a swap looks at the start
        state = [torch.stack([end, swappable]), gaps]
        factors = [self.tables.other_factors[:2], self.tables.gap_factors.flatten()]
        if rules.hierarchical:
            is_settled = is_settled | open_right & (start == parent.gaps[0])
            state.append(moved.blocks.flatten(0, 1))
            factors.append(self.tables.block_factors.flatten())
        key = (torch.cat(state) * torch.cat(factors).view(-1, 1, 1)).sum(0)
        return _Moves(moved, parent.future + future_cost, turn, span, source, is_settled, key, fillings)

    def _best_candidates(self, moves: _Moves, is_last: Tensor) -> tuple[_Expansions, tuple[Tensor, ...]]:
        """Cut the moves' options by all scores but the n-gram models' contexts, and score those that are left."""
        batch = self._batch
        options = batch.span_options[moves.span]
        estimates = batch.option_estimates[options, moves.turn.unsqueeze(2)]
        estimates = estimates + (moves.moved.score + moves.future_cost).float().unsqueeze(2)
        is_candidate, index, fillings = _top(estimates.flatten(1), CANDIDATES_PER_PLACE * self._rules.beam)
        move, option = index // options.shape[2], options.flatten(1).gather(1, index)
        score, future_cost, turn, source, is_settled, key = (
            field.gather(1, move)
            for field in (moves.moved.score, moves.future_cost, moves.turn, moves.source, moves.is_settled, moves.key)
        )
        states = moves.moved.lm_states
        log_prob, states = self._ngrams.score_options(
            states.gather(2, move.expand(len(states), -1, -1)), option, is_last
        )
        score = score + batch.option_scores.take(option) + batch.orientations[option, turn // FORWARD_TURNS] + log_prob
        score = torch.where(is_candidate, score, -torch.inf)
        paid = score + batch.orientations[option, turn % FORWARD_TURNS + FORWARD]
        waw_row, forward_key = batch.option_states[:, option].unbind()
        state = torch.cat([torch.stack([waw_row, forward_key.masked_fill(is_settled, 0)]), states])
        candidates = _Expansions(
            priority=paid + future_cost,
            score=torch.where(is_settled, paid, score),
            key=key + (state * self.tables.other_factors[2:].view(-1, 1, 1)).sum(0),
            move=move,
            option=option,
            source=source,
            waw_row=waw_row,
            forward_due=option.masked_fill(is_settled, 0),
            lm_states=states,
        )
        return candidates, fillings

    def _rescored(
        self, neural: NeuralSteps, candidates: _Expansions, sentence: Tensor, is_last: Tensor
    ) -> tuple[_Expansions, State, tuple[Tensor, ...]]:
        """Add the networks' scores to the best candidates. Return those, their states, and the cut's filling."""
        is_real, index, fillings = _top(candidates.priority, NEURAL_PER_PLACE * self._rules.beam)
        best = _Expansions._make(field[..., sentence, index] for field in candidates)
        kept = self._schedule.rings * self._rules.beam
        rows = torch.add(best.source % kept, sentence, alpha=kept).flatten()
        parents = tuple(tensor.flatten(0, 2)[rows] for tensor in self._neural_state)
        score, state = neural.advance(parents, best.option, is_real, is_last)
        score = torch.where(is_real, score, -torch.inf)
        return best._replace(priority=best.priority + score, score=best.score + score), state, fillings


def active_counts(packed: Packed) -> list[int]:
    """Count the sentences that have each stack after the first."""
    return (np.array(packed.lengths) > np.arange(packed.lengths[0])[:, None]).sum(1).tolist()


def _top(values: Tensor, count: int) -> tuple[Tensor, Tensor, tuple[Tensor, ...]]:
    """Find each sentence's best values. Return which are real, their indices, and the filling.

    The filling is the first of these once more if the cut can lose anything, and else empty.
    """
    # Of equal values the first wins, and an empty place has index 0. `topk` would choose by the padding and the device.
    handicaps = torch.arange(values.shape[1], dtype=torch.float64, device=values.device)
    best, index = torch.sub(values, handicaps, alpha=_TIE_BREAK).topk(min(count, values.shape[1]))
    is_real = best > -torch.inf
    return is_real, index * is_real, (is_real,) if count < values.shape[1] else ()


def _recombine(priority: Tensor, key: Tensor, beam: int, width: Tensor) -> tuple[Tensor, Tensor, Tensor]:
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
