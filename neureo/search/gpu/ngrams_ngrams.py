"""Looks up n-grams on a device. A lookup asks every context of every model at once, so nothing waits on a result."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from neureo.core.ragged import offsets_of
from neureo.lm.table import LmTable
from neureo.text.vocabulary import BEGIN

_WORD_BITS = 32  # see ENTRY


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
