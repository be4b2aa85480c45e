"""Scores the n-gram features of a step, all at once. A stream is the sequence of tokens that one of them reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from neureo.features.jumps import LONGEST_JUMP, NO_TOKEN
from neureo.lm.table import LmTable
from neureo.search.gpu.batch import upload, upload_fields
from neureo.search.gpu.hashed_lm import HashedDeviceLm
from neureo.search.gpu.mapped_lm import MappedLm
from neureo.search.gpu.ngrams_ngrams import SortedNgrams
from neureo.search.gpu.packing import Packed
from neureo.search.problem.arrays import Scoring
from neureo.search.weights import STREAMS
from neureo.text.vocabulary import END


class StreamModels:
    """The n-gram models, which stay on the device. Tensors have the stream as their first dimension."""

    def __init__(self, models: Sequence[LmTable], device: torch.device, as_tensors: bool = False) -> None:
        """A CPU reads packed models with a kernel, unless `as_tensors` asks for what a recording can replay."""
        self.histories = np.array([max(model.order - 1, 1) for model in models])
        self.first_states, self.begin_states = np.zeros((2, len(models)), np.int64)
        self.hashed = {stream: HashedDeviceLm(model, device) for stream, model in enumerate(models) if model.is_hashed}
        maps = device.type == "cpu" and not as_tensors
        mapped = {stream: MappedLm(model) for stream, model in enumerate(models) if model.is_packed and maps}
        single: dict[int, HashedDeviceLm | MappedLm] = {**self.hashed, **mapped}
        self._lookups: list[HashedDeviceLm | MappedLm | SortedNgrams] = list(single.values())
        groups = [[stream] for stream in single]
        self.begin_states[list(single)] = [lookup.begin_state for lookup in single.values()]
        if others := [stream for stream in range(len(models)) if stream not in single]:
            joined = SortedNgrams([models[stream] for stream in others], device)
            self.first_states[others], self.begin_states[others] = joined.first_states, joined.begin_states
            self._lookups.append(joined)
            groups.append(others)
        self._groups = [torch.tensor(group, device=device) for group in groups]
        self._ungrouped = torch.cat(self._groups).argsort()

    def advance(self, state: Tensor, word: Tensor, is_there: Tensor) -> tuple[Tensor, Tensor]:
        """Return the log probability of each word in its state, and the state after it.

        Where no word is there, `word` must be 0; the state stays, and the score means nothing.
        """
        asking = state * is_there  # the same cheap lookup for all that are not
        if len(self._lookups) == 1:
            score, after = self._lookups[0].advance(asking, word)
        else:
            parts = [
                lookup.advance(asking[group], word[group])
                for lookup, group in zip(self._lookups, self._groups, strict=True)
            ]
            score, after = (torch.cat(part)[self._ungrouped] for part in zip(*parts, strict=True))
        return score, torch.where(is_there, after, state)


class Streams(NamedTuple):
    """The tokens of one batch. Only an option's first tokens can see the state; the others are scored already.

    Each option has two columns: one as it is, and one followed by the sentence's end.
    """

    models: StreamModels
    weights: Tensor  # [stream, 1, 1]
    words: Tensor  # [position, stream, column]
    are_there: Tensor  # likewise
    rests: Tensor  # [column]: the weighted score of the later tokens
    last_states: Tensor  # [stream, option]: the state after it, or -1 if that depends on the state before
    jump_tokens: Tensor  # [stream, jump index]
    jump_outlooks: Tensor | None = None  # [jump index]: the weighted score of a jump's tokens without a context

    def score_jumps(self, states: Tensor, jump: Tensor) -> tuple[Tensor, Tensor]:
        """Return the weighted score of the tokens of each `jump_index`, [sentence, move], and the states after them."""
        token = self.jump_tokens[:, jump]
        is_there = token != NO_TOKEN
        score, states = self.models.advance(states, token * is_there, is_there)
        return (score * is_there * self.weights).sum(0), states

    def score_options(self, states: Tensor, option: Tensor, is_last: Tensor) -> tuple[Tensor, Tensor]:
        """Return the weighted score of each option, [sentence, candidate], and the states after it."""
        column = torch.add(is_last, option, alpha=2)
        are_there, scores = self.are_there[:, :, column], []
        for word, is_there in zip(self.words[:, :, column].unbind(), are_there.unbind(), strict=True):
            score, states = self.models.advance(states, word, is_there)
            scores.append(score)
        last_states = self.last_states[:, option]
        total = (torch.stack(scores) * are_there * self.weights).sum((0, 1)) + self.rests.take(column)
        return total, torch.where(last_states < 0, states, last_states)


def make_streams(models: StreamModels, packed: Packed, scoring: Scoring, device: torch.device) -> Streams:
    def columns(plain: Tensor, ended: Tensor) -> Tensor:
        return torch.stack([plain, ended], -1).flatten(-2)

    for stream, lookup in models.hashed.items():
        after = (packed.first_tokens[stream] + packed.token_counts[stream])[packed.token_counts[stream] > 0]
        lookup.adopt(packed.tokens["state"][after - 1])
    weights = upload(scoring.weights[STREAMS : STREAMS + len(scoring.jump_tokens)].astype(np.float32), device)[:, None]
    tokens = {name: pad(field, (0, 1)) for name, field in upload_fields(packed.tokens, device).items()}
    first, count = (pad(upload(array, device), (1, 0)) for array in (packed.first_tokens, packed.token_counts))
    seeing, no_history = (upload(array, device)[:, None] for array in (models.histories, models.first_states))
    is_long = count >= seeing  # [stream, option]: its last state is the same after any other
    last_states = tokens["state"][first + count - 1] + no_history
    positions, spare = torch.arange(models.histories.max(), device=device)[:, None, None], len(packed.tokens)
    is_own, is_end = positions < torch.minimum(count, seeing), (positions == count) & ~is_long
    words = tokens["word"][torch.where(is_own, first + positions, spare)]
    rests = tokens["rest"][torch.where(is_long, first + seeing - 1, spare)]
    ends = models.advance(last_states[..., None], END * is_long[..., None], is_long[..., None])[0][..., 0] * is_long
    streams = Streams(
        models,
        weights[..., None],
        words=columns(words, words.masked_fill(is_end, END)),
        are_there=columns(is_own, is_own | is_end),
        rests=(columns(rests, rests + ends) * weights).sum(0),
        last_states=torch.where(is_long, last_states, -1),
        jump_tokens=upload(scoring.jump_tokens, device).long(),
    )
    if (scoring.jump_tokens == NO_TOKEN).all():
        return streams
    every_jump = torch.arange(2 * LONGEST_JUMP + 1, device=device)[None]
    return streams._replace(jump_outlooks=streams.score_jumps(no_history[..., None], every_jump)[0][0])


def jump_index(length: Tensor, is_forward: Tensor) -> Tensor:
    """Return each jump's column in `Scoring.jump_tokens`."""
    length = length.clamp(max=LONGEST_JUMP).long()
    return LONGEST_JUMP + torch.where(is_forward, length, -length)
