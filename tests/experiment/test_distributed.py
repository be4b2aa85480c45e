"""Runs with two processes, on gloo over loopback."""

import json
import os
import subprocess
import sys

import pytest

LOOPBACK = {"GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0", "OMP_NUM_THREADS": "1"}


def test_under_torchrun_tuning_ends_as_with_one_process(demo_run, tmp_path):
    launcher = ["torch.distributed.run", "--nproc-per-node=2", "--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0"]
    command = [*launcher, "--local-addr=127.0.0.1", "-m", "neureo", "run", "demo", "--out", tmp_path]
    ranked = [
        "systems.waw.task=rank",
        "waw.epochs=1",
        "waw.trainer.accelerator=cpu",
        "--system=baseline",
        "--system=waw",
    ]
    result = subprocess.run(
        [sys.executable, "-m", *command, *ranked], capture_output=True, text=True, env=os.environ | LOOPBACK
    )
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
