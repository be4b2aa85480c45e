"""The n-gram scores of a step, for all streams at once."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from neureo.features.jumps import LONGEST_JUMP, NO_TOKEN
from neureo.lm.table import LmTable
from neureo.search.batched.batch import upload, upload_fields
from neureo.search.batched.hashed_lm import HashedDeviceLm
from neureo.search.batched.mapped_lm import MappedLm
from neureo.search.batched.ngrams import SortedNgrams
from neureo.search.batched.packing import Packed
from neureo.search.problem.arrays import Scoring
from neureo.search.weights import STREAMS
from neureo.text.vocabulary import END


class StreamModels:
    """The streams' models, which stay on the device. Tensors have the stream as their first dimension."""

    def __init__(self, models: Sequence[LmTable], device: torch.device) -> None:
        self.histories = np.array([max(model.order - 1, 1) for model in models])
        self.first_states, self.begin_states = np.zeros((2, len(models)), np.int64)
        self.hashed = {stream: HashedDeviceLm(model, device) for stream, model in enumerate(models) if model.is_hashed}
        mapped = {stream: MappedLm(lm) for stream, lm in enumerate(models) if lm.is_packed and device.type == "cpu"}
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
        """Where no word is there, `word` must be 0; the state stays, and the score means nothing."""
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


class Streams:
    """The tokens of one batch. Only an option's first tokens can see the state; the others are scored already."""

    def __init__(self, models: StreamModels, packed: Packed, scoring: Scoring, device: torch.device) -> None:
        self._models = models
        weights = scoring.weights[STREAMS : STREAMS + len(scoring.jump_tokens)]
        self._weights = upload(weights.astype(np.float32), device)[:, None, None]
        for stream, lookup in models.hashed.items():
            ends = (packed.first_tokens[stream] + packed.token_counts[stream])[packed.token_counts[stream] > 0]
            lookup.adopt(packed.tokens["state"][ends - 1])
        self.jump_outlooks = None  # [jump index]: the weighted score of a jump's tokens without a context
        if (scoring.jump_tokens != NO_TOKEN).any():
            self._jump_tokens = upload(scoring.jump_tokens, device).long()
            every_jump = torch.arange(2 * LONGEST_JUMP + 1, device=device)[None]
            no_history = upload(models.first_states, device)[:, None, None]
            self.jump_outlooks = self.score_jumps(no_history, every_jump)[0][0]
        tokens = {name: pad(field, (0, 1)) for name, field in upload_fields(packed.tokens, device).items()}
        first, count = (pad(upload(array, device), (0, 1)) for array in (packed.first_tokens, packed.token_counts))
        seeing, spare = upload(models.histories, device)[:, None], len(packed.tokens)
        is_long = count >= seeing  # [stream, option]: its last state is the same after any other
        last_states = tokens["state"][first + count - 1] + upload(models.first_states, device)[:, None]
        self._last_states = torch.where(is_long, last_states, -1)
        # The tables below have each option twice: as it is, and followed by the sentence's end.
        self._option_count = count.shape[1]
        positions = torch.arange(models.histories.max(), device=device)[:, None, None]
        is_own, is_end = positions < torch.minimum(count, seeing), (positions == count) & ~is_long
        words = tokens["word"][torch.where(is_own, first + positions, spare)]
        self._words = torch.cat([words, words.masked_fill(is_end, END)], 2)  # [position, stream, option]
        self._are_there = torch.cat([is_own, is_own | is_end], 2)
        rests = tokens["rest"][torch.where(is_long, first + seeing - 1, spare)]
        ends = models.advance(last_states[..., None], END * is_long[..., None], is_long[..., None])[0][..., 0] * is_long
        self._rests = (torch.cat([rests, rests + ends], 1) * self._weights[..., 0]).sum(0)

    def score_jumps(self, states: Tensor, jump: Tensor) -> tuple[Tensor, Tensor]:
        """The weighted score of the tokens for each `jump_index`, [sentence, move], and the states after them."""
        token = self._jump_tokens[:, jump]
        is_there = token != NO_TOKEN
        score, states = self._models.advance(states, token * is_there, is_there)
        return (score * is_there * self._weights).sum(0), states

    def score_options(self, states: Tensor, option: Tensor, is_last: Tensor) -> tuple[Tensor, Tensor]:
        """The weighted score of each option, [sentence, candidate], and the states after it."""
        column = torch.add(option, is_last, alpha=self._option_count)
        are_there, scores = self._are_there[:, :, column], []
        for word, is_there in zip(self._words[:, :, column].unbind(), are_there.unbind(), strict=True):
            score, states = self._models.advance(states, word, is_there)
            scores.append(score)
        last_states = self._last_states[:, option]
        total = (torch.stack(scores) * are_there * self._weights).sum((0, 1)) + self._rests.take(column)
        return total, torch.where(last_states < 0, states, last_states)


def jump_index(length: Tensor, is_forward: Tensor) -> Tensor:
    """The column of `Scoring.jump_tokens`."""
    length = length.clamp(max=LONGEST_JUMP).long()
    return LONGEST_JUMP + torch.where(is_forward, length, -length)
