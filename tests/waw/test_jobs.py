"""Training jobs that are stopped, or started by SLURM."""

import shutil
import subprocess
import sys
import time

import pytest
import torch
from pytorch_lightning import Callback
from pytorch_lightning.plugins.environments import MPIEnvironment

from neureo.core.errors import NeureoError
from neureo.core.resources import limited_to
from neureo.waw.settings import WawSettings
from neureo.waw.training.launch import on_device
from neureo.waw.training.trainer import build_trainer
from tests.waw.test_commands import loopback
from tests.waw.test_training import curves, train
from tests.waw.toy import write_toy_corpus

pytestmark = pytest.mark.slow


@pytest.fixture
def slurm(monkeypatch):
    def enter(tasks, rank=0, srun=True):
        values = {"NTASKS": tasks, "NTASKS_PER_NODE": tasks, "PROCID": rank, "LOCALID": rank, "NODEID": 0}
        values = values | {"STEP_NUM_TASKS": tasks} if srun else {"NTASKS": tasks, "PROCID": 0, "LOCALID": 0}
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


@pytest.mark.parametrize(("tasks", "rank", "options"), [(1, 0, {"devices": 2, "num_nodes": 2}), (2, 1, {}), (2, 0, {})])
def test_a_job_with_other_processes_than_asked_for_is_refused(slurm, tmp_path, tasks, rank, options):
    slurm(tasks, rank)
    with pytest.raises(NeureoError, match=f"but the job has {tasks}"):
        build_trainer(WawSettings(trainer={"accelerator": "cpu", **options}), tmp_path)


def test_srun_with_a_task_for_each_device_starts_the_processes(slurm, tmp_path):
    slurm(tasks=2, rank=1)
    trainer = build_trainer(WawSettings(trainer={"accelerator": "cpu", "devices": 2}), tmp_path)
    assert trainer.global_rank == 1 and trainer.strategy.cluster_environment.creates_processes_externally


def test_a_batch_script_with_16_tasks_and_a_broken_mpi4py_trains_alone(slurm, tmp_path, monkeypatch):
    def broken():
        raise RuntimeError("cannot load MPI library")

    monkeypatch.setattr(MPIEnvironment, "detect", broken)
    expected = train(tmp_path / "plain", "logistic")
    slurm(tasks=16, srun=False)
    assert (train(tmp_path / "batch", "logistic") == expected).all()


def test_under_torchrun_training_gets_the_threads_asked_for(tmp_path, monkeypatch):
    class Note(Callback):
        def on_train_batch_end(self, *_):
            seen.add(torch.get_num_threads())

    seen = set()
    launch = {"TORCHELASTIC_RUN_ID": "job", "OMP_NUM_THREADS": "1", "WORLD_SIZE": "1", "RANK": "0", "LOCAL_RANK": "0"}
    for name, value in launch.items():
        monkeypatch.setenv(name, value)
    with limited_to(threads=1), limited_to(threads=3):
        train(tmp_path, "lstm", epochs=1, trainer={"callbacks": [Note()], "limit_train_batches": 1})
    assert seen == {3}


@pytest.mark.parametrize(
    ("trainer", "device", "expected"),
    [
        ({}, "cpu", {"accelerator": "cpu"}),
        ({"accelerator": "auto"}, "cuda:2", {"accelerator": "cuda", "devices": [2]}),
        ({"devices": 4}, "cuda:2", {"accelerator": "cuda", "devices": 4}),
        ({"accelerator": "cpu"}, "cuda:2", {"accelerator": "cpu"}),
        ({}, None, {}),
    ],
)
def test_a_device_fills_in_what_the_trainer_settings_leave_open(trainer, device, expected):
    assert on_device(WawSettings(trainer=trainer), device).trainer == expected


@pytest.mark.parametrize("kind", ["logistic", "lstm"])
def test_a_checkpoint_does_not_bring_back_a_fused_optimizer(tmp_path, kind):
    def fused():
        (state,) = torch.load(tmp_path / "last.ckpt", weights_only=True)["optimizer_states"]
        return {group["fused"] for group in state["param_groups"]}

    train(tmp_path, kind, epochs=1)
    assert fused() == {True}
    train(tmp_path, kind, epochs=2, trainer={"gradient_clip_val": 1.0})  # which, like a GPU, rules `fused` out
    assert fused() == {False} and len(curves(tmp_path)) == 2


def test_a_job_that_starts_afresh_ignores_slurms_old_checkpoint(slurm, tmp_path):
    expected = train(tmp_path / "clean", "logistic", learning_rate=0.01)
    train(tmp_path / "used", "logistic")
    shutil.copy(tmp_path / "used/last.ckpt", tmp_path / "used/hpc_ckpt_1.ckpt")
    slurm(tasks=1)
    assert (train(tmp_path / "used", "logistic", learning_rate=0.01) == expected).all()
