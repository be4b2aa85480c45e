"""What can be proved about the GPU engine without a GPU, and its comparison with the CPU where there is one."""

import random
from collections import Counter

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from neureo.errors import NeureoError
from neureo.search import hardware
from neureo.search.batched import engine as batched_engine
from neureo.search.batched import memory
from neureo.search.batched.neural import NeuralSteps
from neureo.search.batched.packing import pack
from neureo.search.batched.stacks import Search
from neureo.search.batched.streams import StreamModels
from neureo.search.builder import ProblemBuilder
from neureo.search.decoder import Decoder
from neureo.search.hardware import choose_device, engine_for
from neureo.search.rules import make_rules
from neureo.search.settings import SearchSettings
from tests.search.synthetic import make_input, make_world

EVERYTHING_ON = {"distortion": "standard", "early_pruning": True}
# Each of these hands a value to the host, or has a shape that depends on one.
WAITING_OPERATIONS = {
    "_local_scalar_dense", "item", "is_nonzero", "equal", "nonzero", "masked_select", "unique_dim", "_unique2",
    "unique_consecutive", "repeat_interleave", "bincount", "lift_fresh",
}  # fmt: skip


class Recorder(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.operations, self.devices = Counter(), set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        self.operations[function.overloadpacket.__name__] += 1
        self.devices |= {leaf.device.type for leaf in tree_leaves((args, kwargs, result)) if torch.is_tensor(leaf)}
        return result


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    world = make_world(0, tmp_path_factory.mktemp("world"))
    assert world.models.lms[0].order > 2
    return world


def sentences(count):
    rng = random.Random(0)
    return [make_input(rng, "sentence", 12 - index % 5) for index in range(count)]


def start_search(world, device, count, beam, nbest=False):
    settings, device = SearchSettings(beam=beam, **EVERYTHING_ON), torch.device(device)
    rules = make_rules(settings, world.features, "hierarchical")._replace(keep_alternatives=nbest)
    builder = ProblemBuilder(world.models, settings)
    task = builder.build(sorted(sentences(count), key=lambda source: -len(source.lattice.words)), world.features, rules)
    packed, streams = pack(task.problems.each()), StreamModels([stream.ngrams for stream in builder.streams], device)
    neural = task.networks and NeuralSteps(task.networks, np.arange(count), packed.option_offsets[:-1], packed)
    return Search(packed, rules, builder.weighted(world.features)[0], streams, neural, device)


def record_step(*arguments):
    search = start_search(*arguments)
    search.step(1)
    with Recorder() as recorder:
        search.step(2)
    return recorder


@pytest.mark.parametrize("nbest", [False, True])
def test_a_step_stays_on_its_device_and_never_waits(world, nbest):
    """Meta tensors hold no data, so reading a value or a mask's count from one fails."""
    recorder = record_step(world, "meta", 3, 4, nbest)
    assert recorder.devices == {"meta"}
    assert not WAITING_OPERATIONS & set(recorder.operations)


def test_operations_per_step_do_not_grow_with_batch_or_beam(world):
    counts = [record_step(world, "cpu", count, beam).operations for count, beam in ((2, 2), (40, 2), (2, 200))]
    assert counts[0].total() > 100
    assert counts[0] == counts[1] == counts[2]


def test_a_batch_is_halved_when_memory_runs_out(world, monkeypatch):
    decoder, inputs, sizes = Decoder(world.models, SearchSettings(), "batched"), sentences(9), []
    expected = [best.words for best in decoder.decode(inputs, world.features)]

    def make_batch_of_at_most(limit):
        def limited(packed, *arguments):
            sizes.append(len(packed.lengths))
            if len(packed.lengths) > limit:
                raise torch.OutOfMemoryError
            return Search(packed, *arguments)

        monkeypatch.setattr(batched_engine, "Search", limited)

    make_batch_of_at_most(3)
    assert [best.words for best in decoder.decode(inputs, world.features)] == expected
    assert sizes == [9, 4, 5, 2, 2, 2, 3]
    make_batch_of_at_most(0)
    with pytest.raises(NeureoError, match="Lower --beam"):
        list(decoder.decode(inputs, world.features))


def test_batches_group_lengths_under_the_memory_budget(world, monkeypatch):
    batches = []

    def noting(packed, *arguments):
        batches.append(packed.lengths)
        return Search(packed, *arguments)

    monkeypatch.setattr(batched_engine, "Search", noting)
    monkeypatch.setattr(memory, "CPU_BUDGET", 2**22)
    list(Decoder(world.models, SearchSettings(), "batched").decode(sentences(20), world.features))
    lengths = [length for batch in batches for length in batch]
    assert 1 < len(batches) < 20
    assert lengths == sorted(lengths, reverse=True)


def test_a_device_that_is_not_there_is_named():
    with pytest.raises(NeureoError, match="'cuda:99' cannot be used"):
        choose_device("cuda:99")


def test_a_gpu_is_the_default_only_for_work_that_uses_it(monkeypatch):
    monkeypatch.setattr(hardware, "_has_gpu", lambda: True)
    monkeypatch.setattr(hardware, "_check_device", lambda *_: None)
    assert (choose_device(None), choose_device(None, uses_torch=False)) == ("cuda", "cpu")
    monkeypatch.setenv("LOCAL_RANK", "3")
    assert choose_device(None) == "cuda:3"


@pytest.mark.parametrize("device", ["cpu", "mps", "cuda", "cuda:1"])
def test_auto_is_batched_only_for_neural_state_on_a_gpu(device):
    assert engine_for("auto", device, has_neural_state=False) == "compiled"
    assert engine_for("auto", device, has_neural_state=True) == ("batched" if "cuda" in device else "compiled")


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")
def test_cuda_agrees_with_the_cpu(world):
    settings = SearchSettings(beam=500, **EVERYTHING_ON)
    on_cpu, on_gpu = (
        list(Decoder(world.models, settings, "batched", device).decode(sentences(10), world.features, 5))
        for device in ("cpu", "cuda")
    )
    for cpu, gpu in zip(on_cpu, on_gpu, strict=True):
        assert gpu.scores == pytest.approx(cpu.scores, abs=1e-3)
