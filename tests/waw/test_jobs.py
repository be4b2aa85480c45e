"""Training jobs that are stopped, or started by SLURM."""

import shutil
import subprocess
import sys
import time

import pytest

from neureo.errors import NeureoError
from neureo.training.trainer import build_trainer
from neureo.waw.settings import WawSettings
from tests.waw.test_commands import loopback
from tests.waw.test_training import curves, train
from tests.waw.toy import write_toy_corpus


@pytest.fixture
def slurm(monkeypatch):
    def enter(tasks, rank=0):
        values = {"NTASKS": tasks, "NTASKS_PER_NODE": tasks, "PROCID": rank, "LOCALID": rank, "NODEID": 0}
        for name, value in (values | {"JOB_NAME": "train", "JOB_ID": 7}).items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))
        for name, value in loopback().items():  # Lightning sets these, and monkeypatch puts them back
            monkeypatch.setenv(name, value)

    return enter


def test_a_stopped_job_of_two_processes_exits_143_and_resumes(neureo, tmp_path, monkeypatch):
    for name, value in loopback().items():
        monkeypatch.setenv(name, value)
    source, links, _ = write_toy_corpus(tmp_path, 200, 1)
    settings = ["trainer.accelerator=cpu", "trainer.devices=2", "epochs=3", "min_count=2"]
    arguments = ["waw", "train", source, links, "--out", tmp_path / "waw", *settings]
    with subprocess.Popen([sys.executable, "-m", "neureo", *arguments], stderr=subprocess.PIPE, text=True) as job:
        while job.poll() is None and not (tmp_path / "waw.work/last.ckpt").exists():
            time.sleep(0.01)
        job.terminate()
        assert "Traceback" not in job.communicate()[1]
    assert job.returncode == 143 and not (tmp_path / "waw").exists()
    assert "WaW training goes on" in neureo(*arguments).stderr
    assert len(curves(tmp_path / "waw.work")) == 3 and (tmp_path / "waw/weights.safetensors").is_file()


def test_one_slurm_task_starts_a_process_for_each_device(slurm, tmp_path):
    slurm(tasks=1)
    trainer = build_trainer(WawSettings(trainer={"accelerator": "cpu", "devices": 4}), tmp_path)
    assert trainer.world_size == 4 and not trainer.strategy.cluster_environment.creates_processes_externally


@pytest.mark.parametrize(("tasks", "rank", "options"), [(1, 0, {"devices": 2, "num_nodes": 2}), (2, 1, {})])
def test_a_job_with_other_processes_than_asked_for_is_refused(slurm, tmp_path, tasks, rank, options):
    slurm(tasks, rank)
    with pytest.raises(NeureoError, match=f"but the job has {tasks}"):
        build_trainer(WawSettings(trainer={"accelerator": "cpu", **options}), tmp_path)


def test_a_job_that_starts_afresh_ignores_slurms_old_checkpoint(slurm, tmp_path):
    expected = train(tmp_path / "clean", "logistic", learning_rate=0.01)
    train(tmp_path / "used", "logistic")
    shutil.copy(tmp_path / "used/last.ckpt", tmp_path / "used/hpc_ckpt_1.ckpt")
    slurm(tasks=1)
    assert (train(tmp_path / "used", "logistic", learning_rate=0.01) == expected).all()
