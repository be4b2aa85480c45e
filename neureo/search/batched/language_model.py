"""The language model's hash table on a device. Every lookup takes the same steps, so nothing waits on a result."""

import torch
from torch import Tensor

from neureo.lm.table import LmTable, home_slots
from neureo.search.batched.batch import Tokens
from neureo.text.vocabulary import BEGIN


class DeviceLm:
    def __init__(self, lm: LmTable, device: torch.device) -> None:
        # Records are 16 bytes: an int64, a float32 and an int32. On a CPU these are views of the mapped file.
        unigrams, slots, states = (
            torch.from_numpy(array.view("i8").reshape(-1, 2)).to(device) for array in lm.arrays[:3]
        )
        self._unigram_scores, self._unigram_states = _payload(unigrams)
        self._scores, self._next_states = _payload(slots)
        self._backoffs, self._shorter = _payload(states)
        self._followers = states[:, 0]
        self._probed_keys = slots[:, 0].unfold(0, lm.arrays.probes, 1)  # [home, probe]
        self._homes = lm.arrays.homes
        self._history = lm.order - 1
        self.begin_state = int(lm.arrays.unigrams["state"][BEGIN])

    def advance(self, state: Tensor, word: Tensor) -> tuple[Tensor, Tensor]:
        """The log probability of each word in its state, and the state after it."""
        score, after = self._unigram_scores[word], self._unigram_states[word].long()
        contexts = [state]
        for _ in range(self._history - 1):
            contexts.append(self._shorter[contexts[-1]].long())
        # From the shortest context to the longest: a hit replaces the score, and a miss adds a backoff to it.
        for context in reversed(contexts[: self._history]):
            key = context << 32 | word
            # A probe that is sure to miss goes to slot 0, which stays in the cache.
            home = home_slots(key, self._homes) * (self._followers[context] >> (word & 63) & 1)
            found, probe = (self._probed_keys[home] == key[..., None]).max(-1)
            slot = home + probe
            score = torch.where(found, self._scores[slot], score + self._backoffs[context])
            after = torch.where(found, self._next_states[slot], after)
        return score, after

    def score_phrases(self, state: Tensor, tokens: Tokens, first: Tensor, end: Tensor) -> tuple[Tensor, Tensor]:
        """Only a phrase's first words can see the state. The rest were scored when the option was built."""
        seeing = max(self._history, 1)
        total = torch.zeros_like(state, dtype=torch.float32)
        for offset in range(seeing):
            there = first + offset < end
            score, after = self.advance(state * there, tokens.word[(first + offset) * there])
            total += score * there
            state = torch.where(there, after, state)
        longer = first + seeing < end
        total += tokens.rest[(first + seeing - 1) * longer] * longer
        return total, torch.where(longer, tokens.state[(end - 1) * longer], state)


def _payload(records: Tensor) -> tuple[Tensor, Tensor]:
    return records.view(torch.float32)[:, 2], records.view(torch.int32)[:, 3]
