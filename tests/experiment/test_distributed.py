"""Runs with two processes, on gloo over loopback."""

import json
import os
import subprocess
import sys

import pytest

LOOPBACK = {"GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0", "OMP_NUM_THREADS": "1"}
LAUNCHER = [
    *(sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"),
    *("--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"),
]
SHARDED_STAGES = """
import sys
from pathlib import Path
from neureo.cache.stages import Store
from neureo.corpus.runner import run_shards
from neureo.errors import NeureoError
from neureo.sharding import rank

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
