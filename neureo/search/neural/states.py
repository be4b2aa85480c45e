"""A model's features with neural state, as one step function."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from neureo.errors import NeureoError
from neureo.features.neural import NeuralState, State
from neureo.features.options import Options
from neureo.ragged import Ragged
from neureo.search.weights import Features


class Networks:
    """Options are numbered through the inputs, as in `Options`."""

    def __init__(self, scorers: Mapping[str, NeuralState], features: Features, options: Options) -> None:
        self._scorers = scorers
        with torch.inference_mode():
            started = [scorer.start(options) for scorer in scorers.values()]
        self._contexts = [context for context, _ in started]
        self._sizes = [len(state) for _, state in started]
        self.start: State = tuple(tensor for _, state in started for tensor in state)  # a row for each input
        self.device = next(iter(scorers.values())).device
        self.columns = np.r_[tuple(features.places[name] for name in scorers)]
        self.weights = torch.tensor(features.row_weights()[self.columns], dtype=torch.float32, device=self.device)

    def advance(self, state: State, option: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        """The values [row, value] of taking each option, and the state after it."""
        after: list[Tensor] = []
        values, first = [], 0
        for (name, scorer), context, size in zip(self._scorers.items(), self._contexts, self._sizes, strict=True):
            with torch.inference_mode():
                its_values, its_state = scorer.advance(context, state[first : first + size], option, is_last)
            if its_values.shape != (shape := (len(option), len(scorer.start_weights))):
                raise NeureoError(f"The feature {name} gave values of shape {tuple(its_values.shape)}. Give {shape}.")
            values.append(its_values.float())
            after.extend(its_state)
            first += size
        return torch.cat(values, 1), tuple(after)

    def step(self, state: State, rows: np.ndarray, option: np.ndarray, is_last: np.ndarray) -> tuple[np.ndarray, State]:
        """`advance` for a search on the host, from the given rows of a state."""
        index, *arguments = (torch.from_numpy(array).to(self.device) for array in (rows, option, is_last))
        values, after = self.advance(tuple(tensor.index_select(0, index) for tensor in state), *arguments)
        if not np.isfinite(on_host := values.cpu().numpy()).all():
            raise NeureoError(f"A value of {' or '.join(self._scorers)} is not a number. Mend or retrain the feature.")
        return on_host, after

    def score(self, derivations: Ragged, inputs: np.ndarray) -> np.ndarray:
        """The values of whole derivations, [derivation, value]. Those that start alike share that work."""
        totals = np.zeros((derivations.row_count, len(self.columns)))
        state, rows, lengths = self.start, inputs.astype(np.int64), derivations.lengths
        for step in range(lengths.max(initial=0)):
            going = np.flatnonzero(lengths > step)
            option = derivations.values[derivations.offsets[going] + step].astype(np.int64)
            _, firsts, places = np.unique(rows[going] << 32 | option, return_index=True, return_inverse=True)
            values, state = self.step(state, rows[going[firsts]], option[firsts], lengths[going[firsts]] == step + 1)
            totals[going] += values[places]
            rows[going] = places
        return totals
