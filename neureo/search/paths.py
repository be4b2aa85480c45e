"""The best paths of a search graph, by A* from its goal. The scores of search are an exact heuristic."""

import heapq
from typing import NamedTuple

import numpy as np

from neureo.core.kernels import brief_kernel, kernel, mix
from neureo.core.ragged import Ragged

_NO_SPELLINGS = Ragged.from_rows([])


class Paths(NamedTuple):
    options: Ragged  # [path][phrase], in the order of translation
    scores: np.ndarray  # [path], best first


def best_path(arcs: np.ndarray) -> Paths:
    """From a graph with one arc into each node, in the order of their nodes."""
    options = np.empty(len(arcs), np.int32)
    first, score = _trace_back(arcs, options)
    return Paths(Ragged(options[first:], np.array([0, len(arcs) - first])), np.array([score]))


def best_paths(arcs: np.ndarray, count: int, spellings: Ragged | None = None) -> Paths:
    """Up to `count` paths. Given the words of each option, only the best path for each distinct text."""
    arcs = arcs.take(np.lexsort((-arcs["score"], arcs["target"])))
    offsets = np.searchsorted(arcs["target"], np.arange(arcs["target"][-1] + 2))
    options, ends, scores = _walk(arcs, offsets, count, spellings is not None, spellings or _NO_SPELLINGS)
    return Paths(Ragged(options, ends), scores)


@brief_kernel
def _trace_back(arcs: np.ndarray, options: np.ndarray) -> tuple[int, float]:
    first, node, score = len(arcs), -1, 0.0
    for index in range(len(arcs) - 1, -1, -1):
        arc = arcs[index]
        if node < 0:
            node, score = arc.target, arc.score
        if arc.target == node:
            first -= 1
            options[first], node = arc.option, arc.source
    return first, score


@kernel
def _walk(
    arcs: np.ndarray, offsets: np.ndarray, count: int, distinct: bool, spellings: Ragged
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # A tail is a path's end: its first option, the tail after that, and a hash of its words.
    tails = [(-1, -1, np.uint64(0))]
    goal = len(offsets) - 2
    detours = [(-arcs[offsets[goal]].score, offsets[goal], 0)]  # minus the whole path's score, an arc, a tail
    seen = {np.uint64(0)}
    options, ends, scores = [np.int32(0)][:0], [0], [0.0][:0]
    while detours and len(scores) < count:
        cost, index, tail = heapq.heappop(detours)
        while True:
            arc = arcs[index]
            if index + 1 < offsets[arc.target + 1]:
                heapq.heappush(detours, (cost + (arc.score - arcs[index + 1].score), index + 1, tail))
            text = tails[tail][2]
            if distinct:
                for word in range(spellings.offsets[arc.option + 1] - 1, spellings.offsets[arc.option] - 1, -1):
                    text = mix(text, spellings.values[word] + 1)
                # A better path has been here with the same words to come (Mohri and Riley 2002).
                visit = mix(text, (arc.source + 1) << 32)
                if visit in seen:
                    break
                seen.add(visit)
            tails.append((arc.option + 0, tail, text))  # the sum is an int64, as in the first tail
            tail = len(tails) - 1
            if arc.source == 0:
                while tail > 0:
                    options.append(np.int32(tails[tail][0]))
                    tail = tails[tail][1]
                ends.append(len(options))
                scores.append(-cost)
                break
            index = offsets[arc.source]
    return np.array(options), np.array(ends), np.array(scores)
