"""Looks up a hashed language model on a device. It follows `lm.table`'s lookup, but tries all orders at once."""

import numpy as np
import torch
from torch import Tensor

from neureo.lm.lookup import OLDEST_WORD, home_slots, longer_keys
from neureo.lm.table import LmTable
from neureo.text.vocabulary import BEGIN

_ENTRY, _HISTORY = ("key", "log_prob", "state"), ("link", "backoff", "length")


class HashedDeviceLm:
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
