"""One stack's best candidates: a hash table recombines them, and a heap keeps the beam with its worst on top."""

import numpy as np

from neureo.core.kernels import lean_helper
from neureo.search.cpu.workspace import Workspace


@lean_helper
def admit(work: Workspace, beam: int, size: int, index: int) -> int:
    """Let a candidate compete for a place among the `size` in the beam. Return the new size."""
    candidate, mask = work.candidates[index], len(work.slots) - 1
    slot = np.int64(candidate.key >> np.uint64(32)) & mask
    while work.slots[slot] >= 0 and work.candidates[work.slots[slot]].key != candidate.key:
        slot = (slot + 1) & mask
    candidate.slot, candidate.place = slot, -1
    place = -1
    if work.slots[slot] >= 0:
        twin = work.candidates[work.slots[slot]]
        if twin.score >= candidate.score:
            return size
        place, twin.place = twin.place, -1
    work.slots[slot] = index
    if place < 0 and size < beam:
        _sift_up(work, size, index)
        return size + 1
    if place < 0:
        place, work.candidates[work.heap[0]].place = 0, -1
    _sift_down(work, place, size, index)
    return size


@lean_helper
def forget(work: Workspace, count: int) -> None:
    for index in range(count):
        work.slots[work.candidates[index].slot] = -1


@lean_helper
def _sift_up(work: Workspace, place: int, index: int) -> None:
    priority = work.candidates[index].priority
    while place > 0 and work.heap_priorities[(place - 1) >> 1] > priority:
        parent = (place - 1) >> 1
        _put(work, place, work.heap[parent], work.heap_priorities[parent])
        place = parent
    _put(work, place, index, priority)


@lean_helper
def _sift_down(work: Workspace, place: int, size: int, index: int) -> None:
    priority = work.candidates[index].priority
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += work.heap_priorities[min(child + 1, size - 1)] < work.heap_priorities[child]
        if work.heap_priorities[child] >= priority:
            break
        _put(work, place, work.heap[child], work.heap_priorities[child])
        place = child
    _put(work, place, index, priority)


@lean_helper
def _put(work: Workspace, place: int, index: int, priority: float) -> None:
    work.heap[place], work.heap_priorities[place] = index, priority
    work.candidates[index].place = place
