"""`neureo benchmark` passes where all works, and names each fault where not."""

import json
import os
import re
import time
from contextlib import closing
from functools import partial

import pytest
from typer.testing import CliRunner

from neureo.cli.main import app
from neureo.core.errors import NeureoError
from neureo.experiment.benchmark import checks, jobs, worker
from neureo.experiment.benchmark.jobs import Decoded, Speed, Trained
from neureo.search.gpu import graphs
from neureo.search.results import Phrase
from tests.search.simulated_gpu import NO_GPU, gpu  # noqa: F401
from tests.translator.conftest import ini  # noqa: F401

pytestmark = pytest.mark.slow

# ruff: noqa: F811


@pytest.fixture
def benchmark(monkeypatch):
    """Run the command with its jobs in this process, where a test's changes hold."""

    def run_here(self, job, seconds=None):
        if isinstance(outcome := worker._outcome(job), NeureoError):
            raise outcome
        return outcome

    def benchmark(*arguments, code=0):
        command = ["benchmark", *map(str, arguments), "--json"]
        result = CliRunner().invoke(app, command, catch_exceptions=False)
        assert result.exit_code == code, result.stdout
        return json.loads(result.stdout)

    monkeypatch.setattr(worker.Worker, "run", run_here)
    monkeypatch.setattr("torch.cuda.get_device_name", lambda device: "a GPU")
    return benchmark


@pytest.fixture
def given(ini):
    (text := ini.parent / "text").write_text("das haus rot\n\ndas rot haus das\nhaus rot das haus\nrot haus\n")
    return ini, "-i", text, "--tokenized"


def test_a_tiny_benchmark_runs_every_job_of_the_cpu(benchmark, monkeypatch):
    tiny = {"model": "joint", "epochs": 1, "encoder": {"width": 16, "layers": 1}, "joint": {"width": 8, "word_size": 4}}
    changes = {"_SPLITS": {"train": 60, "dev": 4, "test": 4}, "_JOINT": tiny, "_LEAST_TOP1": 1, "_LEAST_BLEU": 1}
    for name, value in (changes | {"_BY_ENGINES": 0.75}).items():
        monkeypatch.setattr(checks, name, value)
    report = benchmark("--device", "cpu")
    assert len(report["checks"]) == 16 and not report["failed"]
    training, compiled, batched = report["speeds"]
    assert 0 < training["host_share"] < compiled["host_share"] == 1 > batched["host_share"] > 0


def test_a_given_model_is_checked_and_timed_on_a_gpu(benchmark, given, gpu):
    report = benchmark(*given, "--device", gpu)
    ways = ["compiled on cpu", "compiled on cuda:0", "batched on cuda:0 (eager)", "batched on cuda:0 (replayed)"]
    assert [speed["name"] for speed in report["speeds"]] == ways
    assert re.fullmatch(
        r"4 of 4 agree with batched on cuda:0 \(eager\), in [1-9]\d* replays", report["checks"][3]["detail"]
    )


def test_a_step_that_falls_back_to_running_eagerly_is_a_failure(benchmark, given, monkeypatch):
    monkeypatch.setattr(graphs.Recording, "replay", lambda _: None)
    report = benchmark(*given, "--device", "cpu", code=1)
    assert report["failed"] == ["text: batched on cpu (replayed)"]
    assert "a replay differs" in report["checks"][1]["detail"] and len(report["speeds"]) == 2


def test_one_line_is_enough_and_bad_input_is_an_error_and_no_failed_check(benchmark, given):
    given[2].write_text("haus")
    assert len(benchmark(*given, "--device", "cpu")["speeds"]) == 2
    given[2].write_text("das haus\n" + "haus " * 2001)
    with pytest.raises(NeureoError, match=r"text, line 2: has 2,001 tokens"):
        benchmark(*given, "--device", "cpu")
    with pytest.raises(NeureoError, match="Give both MODEL and -i TEXT"):
        benchmark(given[0])


def test_one_run_names_each_fault_of_a_device_and_nothing_else(benchmark, monkeypatch):
    def train(corpus, split, values, device, work):
        if device != "cpu" and values["model"] == "embedding":
            raise RuntimeError("CUDA error: an illegal memory access")
        has_learned = device != "cpu" and values["trainer"]["precision"] != "16-mixed" if "trainer" in values else True
        return Trained(20 if values["model"] == "logistic" else 95, 1 if has_learned else 2, Speed(1, 0.1))

    def references(task):
        return (task.model.parent / "test.en").read_text().splitlines()

    def search(task, way):
        is_off = (task.kind, way.engine, way.device) == ("lattices", "compiled", "cuda:0")
        found = [Decoded(text, [], [1 + 0.01 * is_off]) for text in references(task)[: len(task.lines)]]
        return found, int(way.replays and task.model.name == "joint")

    def time_translating(task, way):
        texts = references(task)
        return texts[:64] + ["garbled"] * 36 if way.replays else texts, Speed(1, None)

    stubs = {
        "describe_machine": lambda name: {"device": "cuda:0", "threads": 2},
        "network_errors": lambda folder, *_: (5e-4 if folder.parent.name == "train" else 1e-6, 1e-5),
        "build_models": lambda corpus: None,
    }
    for name, stub in (stubs | {job.__name__: job for job in (train, search, time_translating)}).items():
        monkeypatch.setattr(jobs, name, stub)
    monkeypatch.setattr(checks, "_GPU_SPLITS", {"test": 100})
    assert benchmark(code=1)["failed"] == [
        "scores of joint on cuda:0",
        "training joint in 16-mixed on cuda:0",
        "training logistic on cuda:0",
        "training embedding on cuda:0",
        "lattices: compiled on cuda:0",
        "count models: batched on cuda:0 (replayed)",
        "a long text: batched on cuda:0 (replayed)",
    ]


def test_engines_may_reach_a_text_by_other_phrases_but_not_score_one_derivation_differently():
    one, other = (Decoded("a b", [Phrase([0], [0], 0, end, 0)], [score]) for end, score in ((1, -1.0), (2, -1.1)))
    assert checks.agreement([one], [other], 0, is_same_engine=False)[0]
    assert not checks.agreement([one], [other], 0, is_same_engine=True)[0]
    assert not checks.agreement([one], [one._replace(scores=[-1.1])], 1, is_same_engine=False)[0]
    assert not checks.agreement([one], [one._replace(text="b a")], 0, is_same_engine=False)[0]


def test_a_worker_is_replaced_after_an_error_a_crash_or_a_hang(capfd):
    faults = {
        "ValueError: invalid literal": (partial(int, "x"), None),
        r"crashed \(3\)": (partial(os._exit, 3), 600),
        "hung": (partial(time.sleep, 600), 0.1),
    }
    with closing(worker.Worker()) as own:
        processes = [own.run(os.getpid)]
        assert own.run(os.getpid) == processes[0] != os.getpid()
        for message, (job, seconds) in faults.items():
            with pytest.raises(NeureoError, match=message):
                own.run(job, seconds)
            processes.append(own.run(os.getpid))
    assert len(set(processes)) == 4 and capfd.readouterr().err.count("most recent call") >= 2


@pytest.mark.cuda
@NO_GPU
def test_the_whole_benchmark_passes_on_a_gpu(neureo):
    assert "All checks passed." in neureo("benchmark", "--device", "cuda").stdout
