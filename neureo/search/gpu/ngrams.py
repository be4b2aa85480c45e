"""Scores the n-gram features of a batch of hypotheses.

A lookup asks every context of every model at once, so nothing waits on a result.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from neureo.core.arrays import offsets_of
from neureo.core.kernels import lean_kernel
from neureo.features.options import LONGEST_JUMP, NO_TOKEN
from neureo.lm.lookup import OLDEST_WORD, LmArrays, advance, home_slots, longer_keys
from neureo.lm.table import LmTable
from neureo.search.gpu.batch import upload, upload_fields
from neureo.search.gpu.packing import Packed
from neureo.search.problem.arrays import Scoring
from neureo.search.weights import NGRAMS
from neureo.text.vocabulary import BEGIN, END

_WORD_BITS = 32  # see ENTRY

_ENTRY, _HISTORY = ("key", "log_prob", "state"), ("link", "backoff", "length")


class SortedNgrams:
    """The entries of several models in one sorted table. States are numbered through the models."""

    def __init__(self, models: Sequence[LmTable], device: torch.device) -> None:
        self.first_states = offsets_of([model.state_count for model in models])[:-1]
        self.begin_states = self.first_states + [model.arrays.unigrams["state"][BEGIN] for model in models]
        order = max(model.order for model in models)
        parts = [
            _sorted_model(model, int(first), order, device)
            for model, first in zip(models, self.first_states, strict=True)
        ]
        keys, self._scores, self._next_states, self._contexts, self._backoffs = map(torch.cat, zip(*parts, strict=True))
        self._keys = torch.cat([keys, keys.new_full((1,), torch.iinfo(torch.int64).max)])  # no search runs off the end

    def advance(self, state: Tensor, word: Tensor) -> tuple[Tensor, Tensor]:
        """Return the log probability of each word in its state, and the state after it."""
        keys = torch.add(word.unsqueeze(-1), self._contexts[state], alpha=1 << _WORD_BITS)
        entries = torch.searchsorted(self._keys, keys)
        # A longer context is a later state, and the empty context always has the word.
        longest = (entries * (self._keys.take(entries) == keys)).amax(-1)
        return self._scores.take(longest) + self._backoffs.take(state), self._next_states.take(longest)


def _sorted_model(model: LmTable, first_state: int, order: int, device: torch.device) -> tuple[Tensor, ...]:
    """Return each entry's key, score and next state, and each state's contexts and the sum of all their backoffs.

    An entry's score is less that sum of its own context. So adding the sum of the state that asks leaves the backoffs
    of just the contexts that were passed over.
    """

    def field(records: np.ndarray, name: str) -> Tensor:
        return torch.from_numpy(records[name].copy()).to(device)

    entries, states = model.automaton()
    shorter, own_backoffs = field(states, "shorter"), field(states, "backoff").double()
    contexts, backoffs = [torch.arange(len(states), dtype=torch.int32, device=device)], own_backoffs.clone()
    for _ in range(order - 1):
        contexts.append(shorter[contexts[-1]])
        backoffs += own_backoffs[contexts[-1]]
    keys = field(entries, "key")
    scores = field(entries, "log_prob") - backoffs[keys >> _WORD_BITS]
    return (
        keys + (first_state << _WORD_BITS),
        scores.float(),
        field(entries, "state") + first_state,
        torch.stack(contexts, 1) + first_state,
        backoffs.float(),
    )


class HashedDeviceLm:
    """Looks up a hashed language model on a device, as `lm.lookup` does, but tries all orders at once."""

    def __init__(self, lm: LmTable, device: torch.device) -> None:
        def column(records: np.ndarray, name: str) -> Tensor:
            return torch.from_numpy(records[name].copy()).to(device)

        unigrams, slots, _, self._homes, probes, self._host_histories, _ = lm.arrays
        self._word_keys, self._word_scores, self._word_states = (column(unigrams, name) for name in _ENTRY)
        keys, self._scores, self._states = (column(slots, name) for name in _ENTRY)
        self._probed_keys = keys.unfold(0, probes, 1)  # [home, probe]
        self._links, self._backoffs, self._lengths = (column(self._host_histories, name) for name in _HISTORY)
        self.history = lm.order - 1
        self.begin_state = int(unigrams["state"][BEGIN])
        self._depths = torch.arange(self.history, device=device)

    def adopt(self, states: np.ndarray) -> None:
        """Take over what the host has noted of these states' words, so that `advance` can start from them."""
        rows = np.unique(states).astype(np.int64)
        for _ in range(self.history - 1):
            links = self._host_histories["link"][rows]
            self._links[torch.from_numpy(rows).to(self._links.device)] = torch.from_numpy(links).to(self._links.device)
            rows = np.unique(links >> 32)

    def advance(self, state: Tensor, word: Tensor) -> tuple[Tensor, Tensor]:
        """Return the log probability of each word in its state, and the state after it."""
        suffixes = [state.long()]
        for _ in range(self.history - 1):
            suffixes.append(self._links[suffixes[-1]] >> 32)
        back = self._lengths[suffixes[0]][..., None] - 1 - self._depths
        there = back >= 0
        # [..., depth]: the state's suffixes from the shortest up, then the empty one
        contexts = torch.stack(suffixes, -1).gather(-1, back.clamp(min=0)) * there
        older = self._links[contexts] & OLDEST_WORD
        chain = [self._word_keys[word]]
        for older_row in older.unbind(-1):
            chain.append(longer_keys(chain[-1], older_row))
        keys = torch.stack(chain[1:], -1)
        homes = home_slots(keys, self._homes) * there  # a probe that is not needed goes to slot 0, in the cache
        hit, probe = (self._probed_keys[homes] == keys[..., None]).max(-1)
        found, slots = (~(hit & there)).cumsum(-1) == 0, homes + probe

        states = self._states[slots] * found
        rows = states.abs().long()
        shorter = torch.cat([chain[0][..., None] + 1, rows[..., :-1]], -1)
        self._links[rows] = (shorter << 32 | older) * (rows > 0)  # writes to one row agree
        matched = found.sum(-1, keepdim=True)
        scores = self._scores[slots.gather(-1, (matched - 1).clamp(min=0))]
        score = torch.where(matched[..., 0] > 0, scores[..., 0], self._word_scores[word])
        after = torch.maximum(states.amax(-1), self._word_states[word]).long()
        return score + (self._backoffs[contexts] * ~found).sum(-1), after


class MappedLm:
    """Looks up a packed n-gram model on a CPU, in its mapped file. Any other device needs it unpacked."""

    def __init__(self, lm: LmTable) -> None:
        self._arrays, self.begin_state = lm.arrays, int(lm.arrays.unigrams["state"][BEGIN])

    def advance(self, state: Tensor, word: Tensor) -> tuple[Tensor, Tensor]:
        """Return the log probability of each word in its state, and the state after it."""
        shape = torch.broadcast_shapes(state.shape, word.shape)
        states, words = (torch.empty(shape, dtype=torch.int64).copy_(given) for given in (state, word))
        scores = torch.empty(shape, dtype=torch.float32)
        _advance_all(self._arrays, *(tensor.view(-1).numpy() for tensor in (states, words, scores)))
        return scores, states


@lean_kernel
def _advance_all(lm: LmArrays, states: np.ndarray, words: np.ndarray, scores: np.ndarray) -> None:
    for row in range(len(states)):
        scores[row], states[row] = advance(lm, states[row], words[row])


class DeviceLms:
    """The n-gram models, which stay on the device. Tensors have the model as their first dimension."""

    def __init__(self, models: Sequence[LmTable], device: torch.device, as_tensors: bool = False) -> None:
        """A CPU reads packed models with a kernel, unless `as_tensors` asks for what a recording can replay."""
        self.histories = np.array([max(model.order - 1, 1) for model in models])
        self.first_states, self.begin_states = np.zeros((2, len(models)), np.int64)
        self.hashed = {number: HashedDeviceLm(model, device) for number, model in enumerate(models) if model.is_hashed}
        maps = device.type == "cpu" and not as_tensors
        mapped = {number: MappedLm(model) for number, model in enumerate(models) if model.is_packed and maps}
        single: dict[int, HashedDeviceLm | MappedLm] = {**self.hashed, **mapped}
        self._lookups: list[HashedDeviceLm | MappedLm | SortedNgrams] = list(single.values())
        groups = [[number] for number in single]
        self.begin_states[list(single)] = [lookup.begin_state for lookup in single.values()]
        if others := [number for number in range(len(models)) if number not in single]:
            joined = SortedNgrams([models[number] for number in others], device)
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


class NgramTokens(NamedTuple):
    """The tokens of one batch. Only an option's first tokens can see the state; the others are scored already.

    Each option has two columns: one as it is, and one followed by the sentence's end.
    """

    models: DeviceLms
    weights: Tensor  # [model, 1, 1]
    words: Tensor  # [position, model, column]
    are_there: Tensor  # likewise
    remainders: Tensor  # [column]: the weighted score of the later tokens
    last_states: Tensor  # [model, option]: the state after it, or -1 if that depends on the state before
    jump_tokens: Tensor  # [model, jump index]
    jump_estimates: Tensor | None = None  # [jump index]: the weighted score of a jump's tokens without a context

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
        total = (torch.stack(scores) * are_there * self.weights).sum((0, 1)) + self.remainders.take(column)
        return total, torch.where(last_states < 0, states, last_states)


def make_ngram_tokens(models: DeviceLms, packed: Packed, scoring: Scoring, device: torch.device) -> NgramTokens:
    def columns(plain: Tensor, ended: Tensor) -> Tensor:
        return torch.stack([plain, ended], -1).flatten(-2)

    for number, lookup in models.hashed.items():
        after = (packed.first_tokens[number] + packed.token_counts[number])[packed.token_counts[number] > 0]
        lookup.adopt(packed.tokens["state"][after - 1])
    weights = upload(scoring.weights[NGRAMS : NGRAMS + len(scoring.jump_tokens)].astype(np.float32), device)[:, None]
    tokens = {name: pad(field, (0, 1)) for name, field in upload_fields(packed.tokens, device).items()}
    first, count = (pad(upload(array, device), (1, 0)) for array in (packed.first_tokens, packed.token_counts))
    seeing, no_history = (upload(array, device)[:, None] for array in (models.histories, models.first_states))
    is_long = count >= seeing  # [model, option]: its last state is the same after any other
    last_states = tokens["state"][first + count - 1] + no_history
    positions, spare = torch.arange(models.histories.max(), device=device)[:, None, None], len(packed.tokens)
    is_own, is_end = positions < torch.minimum(count, seeing), (positions == count) & ~is_long
    words = tokens["word"][torch.where(is_own, first + positions, spare)]
    remainders = tokens["remainder"][torch.where(is_long, first + seeing - 1, spare)]
    ends = models.advance(last_states[..., None], END * is_long[..., None], is_long[..., None])[0][..., 0] * is_long
    ngrams = NgramTokens(
        models,
        weights[..., None],
        words=columns(words, words.masked_fill(is_end, END)),
        are_there=columns(is_own, is_own | is_end),
        remainders=(columns(remainders, remainders + ends) * weights).sum(0),
        last_states=torch.where(is_long, last_states, -1),
        jump_tokens=upload(scoring.jump_tokens, device).long(),
    )
    if (scoring.jump_tokens == NO_TOKEN).all():
        return ngrams
    every_jump = torch.arange(2 * LONGEST_JUMP + 1, device=device)[None]
    return ngrams._replace(jump_estimates=ngrams.score_jumps(no_history[..., None], every_jump)[0][0])


def jump_index(length: Tensor, is_forward: Tensor) -> Tensor:
    """Return each jump's column in `Scoring.jump_tokens`."""
    length = length.clamp(max=LONGEST_JUMP).long()
    return LONGEST_JUMP + torch.where(is_forward, length, -length)
