"""Runs with two processes, on gloo over loopback."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from neureo.core.errors import NeureoError
from neureo.experiment.settings import Hardware
from tests.waw.test_commands import loopback

pytestmark = pytest.mark.slow

LOOPBACK = {"GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0", "OMP_NUM_THREADS": "1"}
LAUNCHER = [
    *(sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"),
    *("--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"),
]
SHARDED_STAGES = """
import sys
from pathlib import Path
from neureo.data.cache import Store
from neureo.core.sharding import run_shards
from neureo.core.errors import NeureoError
from neureo.core.sharding import rank

def note_rank(number, out):
    if number < 0:
        raise NeureoError(f"Shard {number} is bad.")
    (out / "rank").write_text(str(rank()))

def ranks(out, numbers, work):
    for round in ("first", "second"):
        folders = run_shards(note_rank, numbers, work / round, "")
    (out / "ranks").write_text("".join((folder / "rank").read_text() for folder in folders))

store = Store(Path(sys.argv[1]))
try:
    store.stage(ranks, [0, -1]).folder()
except NeureoError as error:
    sys.stdout.write(f"{rank()}: {error} {(store.stage(ranks, [0, 1, 2, 3, 4]).folder() / 'ranks').read_text()}\\n")
"""


def test_waiting_ranks_take_their_shards_and_share_their_errors(tmp_path):
    (tmp_path / "job.py").write_text(SHARDED_STAGES)
    command = [*LAUNCHER, tmp_path / "job.py", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | LOOPBACK, timeout=300)
    assert sorted(result.stdout.splitlines()) == [f"{rank}: Shard -1 is bad. 01010" for rank in (0, 1)], result.stderr


MAPPING_STAGE = """
import gc, sys, time
from pathlib import Path
import numpy as np
import torch.distributed
from neureo.data.cache import Store
from neureo.core.sharding import run_shards
from neureo.core.sharding import barrier, rank

base = Path(sys.argv[1])
gc.disable()

class Mapping:
    def __init__(self, file):
        self.file, self.array, self.cycle = file, np.memmap(file, np.uint8, "r"), self
    def __reduce__(self):
        return Mapping, (self.file,)
    def __call__(self, shard, out):
        pass
    def __del__(self):
        if rank() == 1:
            time.sleep(0.3)
            with (base / "unmapped").open("a") as log:
                print(self.file.name, self.file.exists(), file=log)

def in_shards(out, work):
    work.mkdir()
    (work / "errand").write_text("x")
    run_shards(Mapping(work / "errand"), [0, 1], work / "shards", "")
    (work / "errand").rename(out / "done")

def on_all(out, work):
    work.mkdir(exist_ok=True)
    (work / "batches").open("a").write("x")
    barrier()
    Mapping(work / "batches")
    (out / "done").touch()

store = Store(base / "stages")
store.stage(in_shards).folder()
store.stage(on_all, on_every_rank=True).folder()
print(torch.distributed.group.WORLD._get_backend(torch.device("cpu")).options._timeout)
"""


def test_two_nodes_start_as_documented_and_remove_no_mapped_file(tmp_path):
    (tmp_path / "job.py").write_text(MAPPING_STAGE)
    manual = (Path(__file__).parents[2] / "docs/tasks/train.md").read_text("utf-8")
    flags = re.search(r"^torchrun (.*) -m neureo", manual, re.MULTILINE)[1].replace("--nnodes 4", "--nnodes 2")
    flags = flags.replace("node0:29500", f"127.0.0.1:{loopback()['MASTER_PORT']}")
    command = [*LAUNCHER[:3], *flags.split(), "--local-addr=127.0.0.1", tmp_path / "job.py", tmp_path]
    nodes = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | LOOPBACK) for _ in range(2)]
    try:
        timeouts = [node.communicate(timeout=300)[0] for node in nodes]
    finally:
        for node in nodes:
            node.terminate()
    assert timeouts == ["0:30:00\n"] * 2  # that of the group which DDP takes over
    assert (tmp_path / "unmapped").read_text().splitlines() == ["errand True", "batches True"]
    assert not list((tmp_path / "stages").glob("*.work"))


def test_a_launch_that_cannot_train_is_refused_before_aligning(run, tmp_path, monkeypatch):
    for name, value in {"NTASKS": "2", "NTASKS_PER_NODE": "2", "STEP_NUM_TASKS": "2", "PROCID": "0"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    with pytest.raises(NeureoError, match="but the job has 2"):
        run("a: {task: rank}", cache=tmp_path / "cache")
    assert not list(tmp_path.glob("cache/*/stage.json"))


def test_device_cpu_keeps_training_off_the_gpu(run, monkeypatch):
    monkeypatch.setattr("neureo.waw.training.launch.torch.cuda.is_available", lambda: True)
    monkeypatch.setattr("neureo.waw.training.trainer.pl.Trainer.fit", lambda trainer, *_, **__: sys.exit(trainer))
    with pytest.raises(SystemExit) as stop:
        run("a: {task: rank, waw: {epochs: 7}}", hardware=Hardware(device="cpu", threads=1))
    assert stop.value.code.strategy.root_device.type == "cpu"


def test_under_torchrun_tuning_ends_as_with_one_process(demo_run, tmp_path):
    command = [*LAUNCHER, "-m", "neureo", "run", "demo", "--out", tmp_path]
    ranked = [
        "systems.waw.task=rank",
        "waw.epochs=1",
        "waw.trainer.accelerator=cpu",
        "--system=baseline",
        "--system=waw",
    ]
    result = subprocess.run([*command, *ranked], capture_output=True, text=True, env=os.environ | LOOPBACK)
    assert result.returncode == 0, result.stderr
    for file in ("tuning.json", "test.jsonl"):
        assert (tmp_path / "systems/baseline" / file).read_text() == (demo_run / "systems/baseline" / file).read_text()
    assert result.stdout.count("Report:") == result.stderr.count("Tuning keeps") == 1
    assert json.loads((tmp_path / "results.json").read_text())["systems"]["waw"]["waw"]["18"]["top1"] > 95


def test_lightning_starts_a_second_process_for_waw_training_alone(run, demo_run, tmp_path, monkeypatch):
    for name, value in LOOPBACK.items():
        monkeypatch.setenv(name, value)
    results = run("a: {task: rank, waw: {epochs: 1, trainer: {accelerator: cpu, devices: 2, logger: csv}}}")
    assert results["systems"]["a"]["waw"]["18"]["top1"] > 95
    shared, alone = (
        json.loads(path.read_text())
        for path in (tmp_path / "run/systems/a/curves.json", demo_run / "systems/waw/curves.json")
    )
    assert shared[0]["step"] == pytest.approx(alone[0]["step"] / 2, abs=1)
