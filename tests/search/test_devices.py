"""The batched engine's step never waits for its device, and its batches fit the device's memory."""

import random
import threading
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from neureo.core.errors import NeureoError
from neureo.search import decoder as decoder_module
from neureo.search import engine as engine_module
from neureo.search.decoder import Decoder, make_rules
from neureo.search.gpu import engine as batched_engine
from neureo.search.gpu import memory
from neureo.search.gpu.ngrams import DeviceLms
from neureo.search.gpu.packing import pack
from neureo.search.gpu.stacks import Search, make_neural_steps, make_tables
from neureo.search.nbest import read_graphs
from neureo.search.neural_states import Networks
from neureo.search.problem.builder import ProblemBuilder
from neureo.search.problem.inputs import Constraints
from neureo.search.settings import SearchSettings
from neureo.search.weights import Features
from tests.search.plugins import Echo, with_plugins
from tests.search.synthetic import make_input, make_world

EVERYTHING_ON = {"distortion": "standard", "early_pruning": True}
LIMITS = Constraints(zones=((1, 4),), walls=((0, 6, 8),))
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


@pytest.fixture(scope="module")
def full_world(world, tmp_path_factory):
    """Several streams, some with tokens for jumps."""
    return with_plugins(world, 0, tmp_path_factory.mktemp("features"))


class EchoAnywhere(Echo):
    def start(self, options):
        lengths, (memory,) = super().start(options)
        return lengths.to(self.device), (memory.to(self.device),)


def with_network(world, device="cpu", kind=EchoAnywhere):
    network = {"echo": kind()}
    network["echo"].device = torch.device(device)
    models = replace(world.models, scorers={**world.models.scorers, **network})
    return replace(world, models=models, features=world.features.with_scorers(network))


def sentences(count, constraints=None):
    rng = random.Random(0)
    return [replace(make_input(rng, "sentence", 12 - index % 5), constraints=constraints) for index in range(count)]


def decode(world, inputs, threads=1, **settings):
    return list(
        Decoder(world.models, SearchSettings(**settings), "batched", threads=threads).decode(inputs, world.features)
    )


def start_search(world, device, count, beam, nbest=False, constraints=None):
    inputs = sorted(sentences(count, constraints), key=lambda source: -len(source.lattice.words))
    return search_of(world.models, world.features, SearchSettings(beam=beam, **EVERYTHING_ON), inputs, device, nbest)[0]


def search_of(models, features, settings, inputs, device, nbest=False):
    rules = make_rules(settings, features, "hierarchical")._replace(keep_alternatives=nbest)
    builder, device, count = ProblemBuilder(models, settings), torch.device(device), len(inputs)
    task = builder.build(inputs, features, rules)
    packed, lms = pack(task.problems.each()), DeviceLms([feature.ngrams for feature in builder.ngram_features], device)
    neural = make_neural_steps(task, np.arange(count), packed, to_replay=True)
    search = Search(make_tables(packed, rules, builder.weighted(features)[0], lms, neural, device), rules)
    search.start()
    return search, task


def record_step(*arguments, **keywords):
    search = start_search(*arguments, **keywords)
    search.step(search.capacity)
    with Recorder() as recorder:
        search.step(search.capacity)
    return recorder


@pytest.mark.parametrize("nbest", [False, True])
def test_a_step_stays_on_its_device_and_never_waits(full_world, nbest):
    """Meta tensors hold no data, so reading a value or a mask's count from one fails."""
    recorder = record_step(with_network(full_world, "meta"), "meta", 3, 4, nbest, LIMITS)
    assert recorder.devices == {"meta"}
    assert not WAITING_OPERATIONS & set(recorder.operations)


def test_operations_per_step_do_not_grow_with_batch_or_beam(full_world):
    sizes = ((2, 2), (40, 2), (2, 200))
    counts = [record_step(with_network(full_world), "cpu", *size, constraints=LIMITS).operations for size in sizes]
    assert counts[0] == counts[1] == counts[2]


def test_a_step_has_few_operations(world, full_world):
    """With `-s`, this prints the counts that the docs give."""
    neural = with_network(full_world)
    cases = [(world, None), (full_world, None), (neural, None), (neural, LIMITS)]
    counts = [record_step(case, "cpu", 3, 4, constraints=limits).operations.total() for case, limits in cases]
    print(counts)
    assert 100 < counts[0] < 450
    assert counts[-1] < 600


def test_more_streams_add_no_operations(world):
    tripled = replace(world.models, lms=world.models.lms * 3)
    three = replace(world, models=tripled, features=Features.default(2, 3, "orientation", "waw"))
    assert record_step(three, "cpu", 3, 4).operations == record_step(world, "cpu", 3, 4).operations


def test_each_hypothesis_carries_its_own_neural_state(world, monkeypatch):
    """The score that search reaches is the one that the networks give the whole derivation, in any part of a task."""
    reached, rows = [], []

    class Counted(Echo):
        def advance(self, context, state, option, is_last):
            rows.append(len(option))
            return super().advance(context, state, option, is_last)

    def noting(task, scoring, rules, graphs, *arguments):
        reached.extend(arcs["score"][-1] for arcs in graphs if len(arcs))
        return read_graphs(task, scoring, rules, graphs, *arguments)

    monkeypatch.setattr(engine_module, "read_graphs", noting)
    monkeypatch.setattr(batched_engine, "bytes_needed", lambda *_: memory.CPU_BUDGET // 3)  # 3 in a batch
    rng = random.Random(1)
    inputs = [*sentences(7), make_input(rng, "sentence", 0), make_input(rng, "reordering", 9)]
    exact = [best.scores[0] for best in decode(with_network(world, kind=Counted), inputs, beam=5) if best.words[0]]
    assert sorted(reached) == pytest.approx(sorted(exact), abs=1e-3)
    assert max(rows) == 3 * 2 * 5


def test_a_network_that_gives_no_number_is_named(world):
    class Faulty(Echo):
        def advance(self, *arguments):
            values, state = super().advance(*arguments)
            return values * torch.nan, state

    with pytest.raises(NeureoError, match="echo is not a number"):
        decode(with_network(world, kind=Faulty), sentences(2))


def test_the_next_batch_is_built_while_one_is_searched(world, monkeypatch):
    is_searching, is_built, waits = threading.Event(), threading.Event(), []

    def slow_pack(problems):
        if problems[0].graph.depths[-1] == 11:
            waits.append(is_searching.wait(20))
            is_built.set()
        return pack(problems)

    def slow_search(*arguments):
        is_searching.set()
        waits.append(is_built.wait(20))
        return make_tables(*arguments)

    expected = [best.words for best in decode(world, sentences(3))]
    monkeypatch.setattr(memory, "CPU_BUDGET", 1)
    monkeypatch.setattr(batched_engine, "pack", slow_pack)
    monkeypatch.setattr(batched_engine, "make_tables", slow_search)
    assert [best.words for best in decode(world, sentences(3), threads=2)] == expected
    assert waits == [True] * 4


def test_a_task_is_halved_when_its_networks_do_not_fit(world):
    class Hungry(Echo):
        def start(self, options):
            if len(options.inputs) > 2:
                raise torch.OutOfMemoryError
            return super().start(options)

    whole, halved = (decode(with_network(world, kind=kind), sentences(7)) for kind in (Echo, Hungry))
    assert [best.words for best in halved] == [best.words for best in whole]


def test_the_input_that_is_wanted_grows_with_memory(world, monkeypatch):
    monkeypatch.setattr(memory, "CPU_BUDGET", 2**33)
    compiled, narrow, wide = (
        Decoder(world.models, SearchSettings(beam=beam), engine).batch_sentences
        for engine, beam in (("compiled", 24), ("batched", 24), ("batched", 240))
    )
    assert narrow > 5 * wide > 25 * compiled


@pytest.mark.parametrize(
    "error",
    [
        torch.OutOfMemoryError(),
        RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
        RuntimeError("cuDNN error: CUDNN_STATUS_ALLOC_FAILED"),
        RuntimeError("cuDNN error: CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED"),
        RuntimeError("CUDA error: out of memory"),
    ],
)
def test_a_batch_is_halved_when_memory_runs_out(world, monkeypatch, error):
    decoder, inputs, sizes = Decoder(world.models, SearchSettings(), "batched"), sentences(9), []
    expected = [best.words for best in decoder.decode(inputs, world.features)]

    def make_batch_of_at_most(limit):
        def limited(packed, *arguments):
            sizes.append(len(packed.lengths))
            if len(packed.lengths) > limit:
                raise error
            return make_tables(packed, *arguments)

        monkeypatch.setattr(batched_engine, "make_tables", limited)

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
        return make_tables(packed, *arguments)

    monkeypatch.setattr(batched_engine, "make_tables", noting)
    monkeypatch.setattr(memory, "CPU_BUDGET", 2**22)
    list(Decoder(world.models, SearchSettings(), "batched").decode(sentences(20), world.features))
    lengths = [length for batch in batches for length in batch]
    assert 1 < len(batches) < 20
    assert lengths == sorted(lengths, reverse=True)


def test_a_sentence_is_translated_alike_in_any_batch(world):
    """With few features, many hypotheses score the same."""
    rng, blunt = random.Random(2), {feature.name: [0] * len(feature.weights) for feature in world.features.listed}
    tied = replace(world, features=world.features.reweighted(blunt | {"WordPenalty0": [0.5], "PhrasePenalty0": [1]}))
    inputs = [make_input(rng, "sentence", length) for length in (4, 6, 7, 9, 20)]
    together = [best.translation() for best in decode(tied, inputs, beam=3, distortion_limit=12)]
    assert [decode(tied, [source], beam=3, distortion_limit=12)[0].translation() for source in inputs] == together


@pytest.mark.parametrize("engine", ["batched", "compiled"])
def test_auto_keeps_to_one_engine_in_calls_of_any_size(world, monkeypatch, engine):
    batched = []
    monkeypatch.setattr(batched_engine, "pack", lambda problems: batched.extend(problems) or pack(problems))
    monkeypatch.setattr(decoder_module, "engine_for", lambda *_: engine)  # as with and without a GPU
    decoder = Decoder(world.models, SearchSettings(beam=2), "auto")
    for count in (1, 60):
        assert len(list(decoder.decode(sentences(count), world.features))) == count
    assert len(batched) == (61 if engine == "batched" else 0)


@pytest.mark.parametrize("where", ["context", "work", "encoding"])
def test_the_budget_counts_all_that_networks_keep(world, monkeypatch, where):
    """Each of these takes a megabyte for each input."""
    sizes, megabyte = [], 2**18

    class Large(Echo):
        def start(self, options):
            lengths, state = super().start(options)
            return {
                "lengths": lengths,
                "table": torch.empty(len(options.inputs), megabyte * (where == "context")),
            }, state

        def advance(self, context, *arguments):
            return super().advance(context["lengths"], *arguments)

        def working_bytes(self, context, state):
            return megabyte * (where == "work")  # for each of 4 rows

    monkeypatch.setattr(batched_engine, "pack", lambda problems: sizes.append(len(problems)) or pack(problems))
    monkeypatch.setattr(memory, "CPU_BUDGET", 2**23)
    inputs = sentences(40)
    decode(with_network(world, kind=Echo), inputs, beam=2)
    usual, sizes[:] = sizes[-2], []
    inputs = [replace(each, encoding={0: torch.empty(megabyte * (where == "encoding"))}) for each in inputs]
    decode(with_network(world, kind=Large), inputs, beam=2)
    assert usual > 16
    assert max(sizes[-3:]) <= usual // 2


def test_lists_are_scored_within_the_budget_and_survive_running_out(world, monkeypatch):
    rows = []

    class Heavy(Echo):
        def working_bytes(self, context, state):
            return 2**20

    def step(self, state, its_rows, *arguments):
        rows.append(len(its_rows))
        if len(self.start[0]) > 2:
            raise torch.OutOfMemoryError
        return own_step(self, state, its_rows, *arguments)

    def lists(kind):
        neural = with_network(world, kind=kind)
        decoder = Decoder(neural.models, SearchSettings(beam=8), "batched")
        return [entries.words for entries in decoder.decode(sentences(5), neural.features, 50)]

    expected, own_step = lists(Echo), Networks.step
    monkeypatch.setattr(Networks, "step", step)
    assert lists(Heavy) == expected
    assert max(rows) * 2**20 <= memory.CPU_BUDGET / 8
