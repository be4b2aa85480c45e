"""Neural states that grow, by `torch.cat` or in a `History`, in both engines."""

import random

import numpy as np
import pytest
import torch

from neureo.core.errors import NeureoError
from neureo.features import NeuralState
from neureo.features.neural import History
from neureo.search.decoder import Decoder
from neureo.search.settings import SearchSettings
from tests.search.synthetic import make_input, make_world
from tests.search.test_devices import with_network
from tests.search.test_exact_search import ENGINES, TOLERANCE


class Concatenating(NeuralState):
    """Attends to the lengths of all phrases so far. It has no mask, so padding would change its values."""

    start_weights = (0.5,)

    def start(self, options):
        return torch.from_numpy(options.target.lengths).float(), (torch.zeros(len(options.inputs), 0, 1),)

    def advance(self, lengths, state, option, is_last):
        cache = torch.cat([state[0], lengths[option, None, None]], 1)
        return ((-cache).softmax(1) * cache).sum(1), (cache,)


class Appending(NeuralState):
    start_weights = (0.5,)

    def start(self, options):
        newest = torch.zeros(len(options.inputs), dtype=torch.int64)
        return (torch.from_numpy(options.target.lengths).float(), History(1)), (newest,)

    def advance(self, context, state, option, is_last):
        lengths, history = context
        newest = history.append(state[0], lengths[option, None])
        cache, is_real = history.read(newest)
        return ((-cache).masked_fill(~is_real[..., None], -torch.inf).softmax(1) * cache).sum(1), (newest,)


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    return make_world(0, tmp_path_factory.mktemp("world"))


def decode(world, kind, engine="compiled", count=1):
    rng, neural = random.Random(0), with_network(world, kind=kind)
    inputs = [make_input(rng, "sentence", length) for length in (9, 1, 0, 12, 5)]
    return list(Decoder(neural.models, SearchSettings(beam=6), engine).decode(inputs, neural.features, count))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("count", [1, 10])
def test_a_state_may_grow(world, engine, count):
    concatenated, appended = (decode(world, kind, engine, count) for kind in (Concatenating, Appending))
    for entries, others in zip(concatenated, appended, strict=True):
        assert entries.scores == pytest.approx(others.scores, abs=TOLERANCE)
        for translation in map(entries.translation, range(len(entries))):
            lengths = np.array([phrase.target_end - phrase.target_start for phrase in translation.phrases])
            attended = np.cumsum(np.exp(-lengths) * lengths) / np.cumsum(np.exp(-lengths))
            assert translation.features["echo"] == pytest.approx([attended.sum()], abs=TOLERANCE)


def test_a_history_shares_what_hypotheses_have_in_common():
    history = History()
    first = history.append(torch.tensor([0]), torch.tensor([1.0]))
    second = history.append(first.repeat(3), torch.tensor([2.0, 3.0, 4.0]), torch.tensor([True, False, True]))
    entries, is_real = history.read(second)
    assert entries.tolist() == [[2, 1], [1, 0], [4, 1]]
    assert is_real.tolist() == [[True, True], [True, False], [True, True]]
    assert second[1] == first


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda cache: cache, "no fit state"),
        (lambda cache: (cache[:0],), "no fit state"),
        (lambda cache: (cache, cache), "Only sizes"),
    ],
)
def test_a_state_that_search_cannot_follow_is_named(world, spoil, message):
    class Faulty(Concatenating):
        def advance(self, *arguments):
            values, (cache,) = super().advance(*arguments)
            return values, spoil(cache)

    with pytest.raises(NeureoError, match=f"echo .* {message}"):
        decode(world, Faulty)
