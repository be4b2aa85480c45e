"""Moves verb chunks to the right (Bisazza and Federico 2010)."""

import math
from itertools import pairwise

import numpy as np

from neureo.lattice.moves import Move
from neureo.lattice.settings import VerbChunkSettings
from neureo.text.sentence import Sentence, is_verb
from neureo.text.syntax import chunks_of, with_chunks


def verb_moves(sentence: Sentence, settings: VerbChunkSettings) -> list[Move]:
    """Returns the moves of all verb chunks, shortest shift first, as short shifts are the likeliest."""
    shifted = [pair for verb in _moves_by_verb(sentence, settings) for pair in verb]
    return [move for _, move in sorted(shifted, key=lambda pair: pair[0])]


def best_verb_moves(sentence: Sentence, links: np.ndarray, settings: VerbChunkSettings) -> list[tuple[int, Move]]:
    """Chooses the move of each verb that the word alignment favours, with its shift (section 2 of the paper).

    Of the moves that undo a swap, that is the shortest with the least distortion.
    """
    chosen = []
    place = np.arange(len(sentence))  # of each word, after the moves so far
    for shifted in _moves_by_verb(sentence, settings):
        places = np.tile(place, (1 + len(shifted), 1))  # [no move, then each move; word]
        for row, (_, move) in zip(places[1:], shifted, strict=True):
            row[list(move.order)] = np.arange(move.start, move.end)
        jumps = signed_jumps(places, links)
        swaps, distortion = (jumps < -1).sum(axis=1), np.abs(jumps).sum(axis=1)
        if len(better := np.flatnonzero(swaps < swaps[0])):
            best = better[distortion[better].argmin()]
            chosen.append(shifted[best - 1])
            place = places[best]
    return chosen


def signed_jumps(places: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Returns a(i) - (a(i - 1) + 1) along the target, for each row of word places: [row, word] -> [row, link].

    The source words of one target word are visited from left to right.
    """
    length = places.shape[1]
    visited = np.sort(links[:, 1].astype(np.int64) * length + places[:, links[:, 0]], axis=1) % max(length, 1)
    return np.diff(visited, axis=1, prepend=-1) - 1


def _moves_by_verb(sentence: Sentence, settings: VerbChunkSettings) -> list[list[tuple[int, Move]]]:
    """Lists for each verb chunk its moves with their shifts in chunks, shortest first."""
    chunks = chunks_of(with_chunks(sentence).chunks or [])
    bounds = [chunk.start for chunk in chunks] + [len(sentence)]
    verbs = [index for index, chunk in enumerate(chunks) if is_verb(chunk.kind)]
    log_weight = math.log(settings.weight)

    def move(verb: int, width: int, shift: int, kind: str) -> Move:
        start, middle, end = bounds[verb], bounds[verb + width], bounds[verb + width + shift]
        return Move(start, (*range(middle, end), *range(start, middle)), log_weight, kind)

    return [
        [
            (shift, move(verb, width, shift, kind))
            for shift in range(1, min(settings.max_shift, next_verb - verb) + 1)
            for width, kind in ((1, "verb"), (2, "verb-and-next"))
            if verb + width + shift <= next_verb
        ]
        for verb, next_verb in pairwise([*verbs, len(chunks)])
    ]
