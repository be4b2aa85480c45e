"""A replayed step finds what an eager one does: as a recording on the CPU, and as a graph on a GPU."""

import random
import weakref
from dataclasses import replace

import pytest
import torch

from neureo.search.decoder import Decoder
from neureo.search.gpu import engine as batched_engine
from neureo.search.gpu import graphs, memory
from neureo.search.settings import SearchSettings
from tests.search.plugins import with_plugins
from tests.search.simulated_gpu import gpu  # noqa: F401
from tests.search.synthetic import make_input, make_world
from tests.search.test_devices import EVERYTHING_ON, LIMITS, EchoAnywhere, Recorder, sentences, with_network
from tests.search.test_growing_state import Appending

# ruff: noqa: F811


class Replayable(EchoAnywhere):
    def as_tables(self, context, state):
        return context, state


class Counting(Replayable):
    """Breaks its promise by a Python number that changes."""

    steps = 0

    def advance(self, lengths, state, option, is_last):
        self.steps += 1
        values, (echo,) = super().advance(lengths, state[:1], option, is_last)
        return values, (echo, state[1] + self.steps)

    def start(self, options):
        lengths, (echo,) = super().start(options)
        return lengths, (echo, echo)


class Waiting(Replayable):
    """Breaks its promise by reading a value."""

    def advance(self, lengths, state, option, is_last):
        assert int(option.min()) >= 0
        return super().advance(lengths, state, option, is_last)


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    return with_plugins(make_world(0, tmp_path_factory.mktemp("world")), 0, tmp_path_factory.mktemp("features"))


def decoder_of(world, device="cpu", replays=True, threads=1, **settings):
    decoder = Decoder(world.models, SearchSettings(**{"beam": 4} | settings), "batched", device, threads)
    if device == "cpu":
        decoder.engine.use_graphs(replays)
    return decoder


def mixed_inputs(seed, count, longest):
    rng, kinds = random.Random(seed), ["sentence", "reordering", "foreign"]
    return [make_input(rng, rng.choice(kinds), rng.randint(2, longest)) for _ in range(count)]


def assert_same(found, expected):
    for entries, wanted in zip(found, expected, strict=True):
        assert entries.words == wanted.words
        assert entries.scores == pytest.approx(wanted.scores, abs=1e-3)


@pytest.mark.parametrize(("count", "settings"), [(1, {}), (4, EVERYTHING_ON)])
def test_replays_find_what_eager_steps_do_as_buckets_grow_and_are_reused(world, monkeypatch, count, settings):
    monkeypatch.setattr(graphs, "_FEWEST_SENTENCES", 2)
    neural = with_network(world, kind=Replayable)
    replayed, eager = (decoder_of(neural, replays=replays, **settings) for replays in (True, False))
    calls = [mixed_inputs(seed, size, 16) for seed, size in enumerate((5, 8, 6))]
    calls += [sentences(2) + sentences(1, LIMITS), calls[0]]
    for inputs in calls:
        assert_same(*(each.decode(inputs, neural.features, count) for each in (replayed, eager)))
    assert replayed.engine.graphs.failure is None
    assert replayed.engine.graphs.replays > 40


def test_one_graph_serves_other_sentences_and_other_weights(world):
    neural = with_network(world, kind=Replayable)
    replayed, eager = (decoder_of(neural, replays=replays) for replays in (True, False))
    inputs, features = sentences(4), neural.features
    list(replayed.decode(inputs, features))
    other = features.reweighted({"Distortion0": [-2], "echo": [3, -3]})
    assert_same(*(each.decode(inputs[1:], other) for each in (replayed, eager)))
    assert (replayed.engine.graphs.captures, replayed.engine.graphs.replays) == (1, 11 + 11)


def test_a_replay_has_at_most_20_operations_outside_it(world, monkeypatch):
    neural, counts = with_network(world, kind=Replayable), []
    decoder = decoder_of(neural)
    list(decoder.decode(sentences(3), neural.features))
    with Recorder() as recorder:
        monkeypatch.setattr(graphs.Recording, "replay", lambda _: counts.append(recorder.operations.total()))
        monkeypatch.setattr(graphs.Search, "found", lambda *_: 1 / 0)  # nothing was searched
        with pytest.raises(ZeroDivisionError):
            list(decoder.decode(sentences(3), neural.features))
    assert len(counts) == 12
    assert 0 < counts[0] <= counts[-1] <= counts[0] + 20


def test_buckets_are_dropped_for_the_budget_and_when_memory_runs_out(world, monkeypatch):
    def captures(*sizes):
        decoder = decoder_of(world)
        for size in sizes:
            list(decoder.decode(sentences(size), world.features))
        return decoder.engine.graphs.captures

    assert captures(1, 2, 1, 2) == 2
    own_tables, errors = batched_engine.make_tables, [torch.OutOfMemoryError()]

    def fail_once(packed, *arguments):
        if len(packed.lengths) == 2 and errors:
            raise errors.pop()
        return own_tables(packed, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(batched_engine, "make_tables", fail_once)
        patch.setattr(batched_engine, "_halves", lambda items: [items])
        assert captures(1, 2, 1) == 3
    monkeypatch.setattr(graphs, "tensor_bytes", lambda *_: memory.CPU_BUDGET + 1)
    assert captures(1, 2, 1, 2) == 4


@pytest.mark.parametrize(("most_graphs", "captures"), [(256, 3), (1, 4)])
def test_a_graph_outlives_the_dropping_of_another_bucket(world, gpu, monkeypatch, most_graphs, captures):
    monkeypatch.setattr(graphs, "_MOST_GRAPHS", most_graphs)
    monkeypatch.setattr(graphs, "tensor_bytes", lambda *_: memory.CPU_BUDGET)
    monkeypatch.setattr(batched_engine, "memory_budget", lambda _: memory.CPU_BUDGET)  # so two buckets fit
    neural, rng = with_network(world, gpu, Replayable), random.Random(0)
    decoder, source = decoder_of(neural, gpu), make_input(rng, "sentence", 3)
    for count in (1, 2, 4, 2):
        list(decoder.decode([source] * count, neural.features))
    assert (decoder.engine.graphs.failure, decoder.engine.graphs.captures) == (None, captures)


def test_a_graph_may_be_captured_after_the_last_stack(world, gpu):
    inputs, neural = [make_input(random.Random(0), "sentence", 1)], with_network(world, gpu, Replayable)
    decoder = decoder_of(neural, gpu)
    assert_same(*(list(decoder.decode(inputs, neural.features)) for _ in range(2)))
    assert (decoder.engine.graphs.failure, decoder.engine.graphs.replays) == (None, 1)


def test_a_step_that_would_break_a_capture_is_refused_before_one():
    host, device = torch.arange(3), torch.arange(3, device="meta")
    with graphs.Recording():
        device * host[1]
    for breaking in (lambda: host.to("meta"), lambda: device[host], host.unique, lambda: host[host > 1]):
        with pytest.raises(RuntimeError, match=r"waits for the device|copies between devices"), graphs.Recording():
            breaking()


def test_a_state_that_gives_no_tables_runs_eagerly(world, caplog):
    neural = with_network(world, kind=Appending)
    replayed, eager = (decoder_of(neural, replays=replays) for replays in (True, False))
    assert_same(*(each.decode(sentences(3), neural.features) for each in (replayed, eager)))
    assert (replayed.engine.graphs.captures, caplog.text) == (0, "")


@pytest.mark.parametrize(("kind", "cause"), [(Counting, "a replay differs"), (Waiting, "item waits")])
def test_a_step_that_cannot_be_replayed_runs_eagerly_with_one_notice(world, gpu, caplog, monkeypatch, kind, cause):
    if kind is Waiting:
        monkeypatch.setattr(torch.cuda, "CUDAGraph", None)  # no capture may begin
    on_cpu = with_network(world, kind=EchoAnywhere)
    expected = list(decoder_of(on_cpu, replays=False).decode(sentences(3), on_cpu.features))
    for device in ("cpu", gpu):
        caplog.clear()
        neural = with_network(world, device, kind)
        decoder = decoder_of(neural, device)
        for _ in range(2):
            assert_same(decoder.decode(sentences(3), neural.features), expected)
        assert caplog.text.count(f"cannot be replayed ({cause}") == 1


@pytest.mark.parametrize(("kind", "is_tied"), [(Replayable, True), (Replayable, False), (EchoAnywhere, True)])
def test_a_gpu_finds_what_the_cpu_does_while_host_threads_work(world, gpu, monkeypatch, kind, is_tied):
    """With few features many hypotheses score the same, and a GPU's `topk` may take any of them."""
    zeros = {feature.name: [0] * len(feature.weights) for feature in world.features.listed}
    tied = replace(world, features=world.features.reweighted(zeros | {"WordPenalty0": [0.5], "PhrasePenalty0": [1]}))
    monkeypatch.setattr(batched_engine, "bytes_expected", lambda *_: 2**25)
    monkeypatch.setattr(batched_engine, "memory_budget", lambda _: 2**27)  # so there are several tasks
    inputs = mixed_inputs(0, 6, 8) + sentences(2, LIMITS)
    on_cpu, on_gpu = (with_network(tied if is_tied else world, device, kind) for device in ("cpu", gpu))
    decoder = decoder_of(on_gpu, gpu, threads=2, **EVERYTHING_ON)
    expected = decoder_of(on_cpu, replays=False, **EVERYTHING_ON).decode(inputs, on_cpu.features, 3)
    assert_same(decoder.decode(inputs, on_gpu.features, 3), expected)
    assert decoder.engine.graphs.failure is None
    assert (decoder.engine.graphs.replays > 0) == (kind is Replayable)


def test_a_gpu_keeps_its_tensors_apart_from_the_host(gpu):
    """The simulated GPU refuses what a real one does, and no more."""
    here, there = torch.arange(3), torch.arange(3, device=gpu)
    for mixing in (lambda: here + there, lambda: here[there], lambda: there.gather(0, here), there[1:].numpy):
        with pytest.raises((RuntimeError, TypeError)):
            mixing()
    assert (there[here] * here[2]).cpu().numpy().tolist() == [0, 2, 4]
    assert (here.to(gpu).device, here.device.type) == (there.device, "cpu")


def test_a_replay_frees_its_results_without_the_garbage_collector():
    source, made = torch.ones(3), []

    def noting(tensor):
        made.append(weakref.ref(result := tensor + 1))
        return result

    with graphs.Recording() as recording:
        source + 1
    recording._operations[0] = noting, ((source,), {})
    with graphs._no_garbage_collection():
        recording.replay()
        assert [result() for result in made] == [None]
