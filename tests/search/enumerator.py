"""The third opinion: every derivation, listed and scored straight from the definitions, sharing no code with search."""

import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

from neureo.features import PhrasePair
from tests.search.synthetic import Pair


class Step(NamedTuple):
    start: int
    end: int
    edges: tuple
    pair: Pair
    is_copied: bool = False
    is_given: bool = False


class Described(NamedTuple):
    """A step as plug-in features see it."""

    phrase: PhrasePair
    jump: int
    position: int
    score: float | None


class Enumerator:
    def __init__(self, world, settings, source):
        self.world, self.settings, self.lattice, self.waw = world, settings, source.lattice, source.pair_scores
        self.edges = list(zip(self.lattice.starts.tolist(), self.lattice.ends.tolist(), strict=True))
        self.paths = list(self.lattice.paths())
        self.weights = world.features.named(world.features.weights)
        # With plug-in features, the table limit goes by the weights that tuning starts from.
        start = {"TranslationModel0": [0.05, 0.05], "LM0": [0.1], "WordPenalty0": [-0.28]}
        self.rank_weights = start if world.define else self.weights
        self.zones, self.walls, self.translations, *of_placeables = source.constraints or ((), (), ())
        assert not any(of_placeables), "cuts and checks only leave options out, which is not enumerated"
        self.limit = math.inf if settings.distortion_limit < 0 else settings.distortion_limit
        self.distances = {}
        self.steps = {}
        for path in self.paths:
            for first in range(len(path)):
                for last in range(first, len(path)):
                    edges = tuple(path[first : last + 1])
                    nodes = self.edges[edges[0]][0], self.edges[edges[-1]][1]
                    self.distances[nodes] = min(self.distances.get(nodes, math.inf), len(edges))
                    self.steps[edges] = self._steps(*nodes, edges) + self._given(*nodes, edges)

    def derivations(self, done=()):
        covered = [edge for step in done for edge in step.edges]
        paths = [path for path in self.paths if set(covered) <= set(path)]
        free = {edge for path in paths for edge in path} - set(covered)
        if not free:
            yield done
            return
        steps = [
            step
            for edges, steps in self.steps.items()
            if set(edges) <= free and any(set(edges) <= set(path) for path in paths)
            for step in steps
        ]
        first_gap = min(self.edges[edge][0] for edge in free)
        steps = [step for step in steps if self._may_follow(step, done, first_gap)]
        legal = [step for step in steps if self._is_legal(step, done, free)]
        leftmost = min(step.start for step in steps)
        for step in legal or [step for step in steps if step.start == leftmost]:
            yield from self.derivations((*done, step))

    def score(self, steps):
        values = self.values(steps)
        total = sum(w * v for name, weights in self.weights.items() for w, v in zip(weights, values[name], strict=True))
        return total - 100 * sum(step.is_copied for step in steps)

    def values(self, steps):
        words = [word for step in steps for word in step.pair.target]
        order = [position for step in steps for position in self.order(step)]
        values = {
            "TranslationModel0": [sum(step.pair.scores[column] for step in steps) for column in range(2)],
            "WordPenalty0": [-len(words)],
            "PhrasePenalty0": [len(steps)],
            "Distortion0": [-sum(self._distortion(steps[:index], step) for index, step in enumerate(steps))],
            "LexicalReordering0": self._orientations(steps),
            "InputFeature0": [sum(float(self.lattice.log_weights[edge]) for step in steps for edge in step.edges)],
            "WaW0": [
                0
                if self.waw is None
                else sum(float(self.waw[i + 1, j]) for i, j in zip([-1, *order], order, strict=False))
            ],
        }
        if self.world.define:
            values |= self.world.define(list(map(self._described, [None, *steps], steps)))
        return values | {
            f"LM{index}": [lm_score(lm, ["<s>"], [*words, "</s>"])] for index, lm in enumerate(self.world.lms)
        }

    def order(self, step):
        targets = defaultdict(list)
        for source, target in step.pair.links:
            targets[source].append(target)
        means = {source: Fraction(sum(linked), len(linked)) for source, linked in targets.items()}

        def key(word):
            sides = [
                max((w for w in means if w <= word), default=None),
                min((w for w in means if w >= word), default=None),
            ]
            near = [means[side] for side in sides if side is not None]
            return sum(near) / len(near) if near else 0

        return [self._position(step.edges[word]) for word in sorted(range(len(step.edges)), key=key)]

    def _position(self, edge):
        return self.edges[edge][0] if self.lattice.positions is None else int(self.lattice.positions[edge])

    def _distance(self, one, other):
        return 0 if one == other else self.distances[min(one, other), max(one, other)]

    def _described(self, last, step):
        last_end = last.end if last else 0
        return Described(
            PhrasePair([self.lattice.words[edge] for edge in step.edges], step.pair.target, step.pair.links),
            self._distance(last_end, step.start) * (1 if step.start >= last_end else -1),
            self._position(step.edges[0]),
            None if step.is_copied or step.is_given else step.pair.scores[0],
        )

    def _given(self, start, end, edges):
        return [
            Step(start, end, edges, Pair(given.words, [given.log_prob] * 2, links, [0] * 6), is_given=True)
            for given in self.translations
            if (given.start, given.end) == (start, end)
            for links in [[(i, j) for i in range(len(edges)) for j in range(len(given.words))]]
        ]

    def _steps(self, start, end, edges):
        if any(given.exclusive and given.start < end and start < given.end for given in self.translations):
            return []
        words = tuple(self.lattice.words[edge] for edge in edges)
        if len(words) == 1 and words not in self.world.pairs:
            return [Step(start, end, edges, Pair(words, [0, 0], [(0, 0)], [0] * 6), True)]
        pairs = sorted(self.world.pairs.get(words, []), key=self._rank_score, reverse=True)
        return [Step(start, end, edges, pair) for pair in pairs[: self.settings.table_limit or None]]

    def _rank_score(self, pair):
        score = sum(w * v for w, v in zip(self.rank_weights["TranslationModel0"], pair.scores, strict=True))
        score += sum(
            self.rank_weights[f"LM{index}"][0] * lm_score(lm, [], pair.target)
            for index, lm in enumerate(self.world.lms)
        )
        return score - self.rank_weights["WordPenalty0"][0] * len(pair.target)

    def _may_follow(self, step, done, first_gap):
        """What holds even for a step that is taken for want of any other."""
        far_ends = [end for start, end in self.zones if first_gap < start < step.end]
        if (
            step.start != first_gap
            and max(self._distance(first_gap, end) for end in (step.end, *far_ends)) > self.limit
        ):
            return False
        return keeps_to([edge for taken in (*done, step) for edge in taken.edges], self.zones, self.walls)

    def _is_legal(self, step, done, free):
        limit, last_end = self.limit, done[-1].end if done else 0
        jump = self._distance(last_end, step.start)
        if jump > limit:
            return False
        if not self.settings.early_pruning or self.waw is None or jump <= self.settings.pruning_zone:
            return True
        near = {edge for edge in free if self._distance(last_end, self.edges[edge][0]) <= limit}
        scores = self.waw[self.order(done[-1])[-1] + 1 if done else 0]
        ranked = sorted({self._position(edge) for edge in near}, key=lambda position: -scores[position])
        kept = [
            position
            for position in ranked[: self.settings.pruning_keep]
            if math.exp(scores[position] - scores[ranked[0]]) >= self.settings.pruning_threshold
        ]
        linked = {self._position(step.edges[source]) for source, _ in step.pair.links}
        gate = next((position for position in self.order(step) if position in linked), self.order(step)[0])
        return gate in kept and any(edge in near and self._position(edge) == gate for edge in step.edges)

    def _distortion(self, done, step):
        last_end = done[-1].end if done else 0
        if self.settings.distortion == "standard":
            return self._distance(last_end, step.start)
        first_gap, ends = 0, {earlier.start: earlier.end for earlier in done}
        while first_gap in ends:
            first_gap = ends[first_gap]
        words = self._distance(step.start, step.end)
        if step.start == first_gap:
            return 0
        if step.end < last_end:
            return 2 * words
        return 2 * (words + self._distance(first_gap if last_end <= first_gap else last_end, step.start))

    def _orientations(self, steps):
        values, blocks = [0] * 6, []
        is_hierarchical = self.world.models.orientation == "hierarchical"
        for index, step in enumerate(steps):
            last = steps[index - 1] if index else None
            start, end = (0, 0) if last is None else blocks[-1] if is_hierarchical else (last.start, last.end)
            backward = forward = 0 if step.start == end else 1 if step.end == start else 2
            values[backward] += step.pair.orientation[backward]
            if last and is_hierarchical and step.start >= last.end:
                forward = 2 if any(earlier.start == last.end for earlier in steps[:index]) else 0
            elif last and is_hierarchical:
                forward = 2 if any(earlier.end == last.start for earlier in steps[:index]) else 1
            if last:
                values[3 + forward] += last.pair.orientation[3 + forward]
            blocks.append((step.start, step.end))
            while len(blocks) > 1 and (blocks[-1][0] == blocks[-2][1] or blocks[-1][1] == blocks[-2][0]):
                nodes = [*blocks.pop(), *blocks.pop()]
                blocks.append((min(nodes), max(nodes)))
        return values


def keeps_to(order, zones, walls):
    """Whether words in this order, which may be only the first ones, keep to the zones and walls."""
    for start, end in zones:
        inside = [start <= word < end for word in order]
        if True in inside and not all(inside[inside.index(True) :][: end - start]):
            return False
    return all(
        set(range(start, wall)) <= set(order[:index])
        for start, wall, end in walls
        for index, word in enumerate(order)
        if wall <= word < end
    )


def lm_score(lm, history, words):
    total, history = 0.0, tuple(history)
    for word in words:
        word = word if (word,) in lm else "<unk>"
        context = history
        while (*context, word) not in lm:
            total += lm.get(context, (0, 0))[1]
            context = context[1:]
        total += lm[(*context, word)][0]
        history = (*history, word)
    return total * math.log(10)
