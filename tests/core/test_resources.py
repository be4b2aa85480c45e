import os
import subprocess
import sys

import pytest

from neureo.core import resources
from neureo.core.errors import NeureoError
from neureo.core.resources import limited_to, memory_budget, parse_size, require_disk, thread_budget


@pytest.mark.parametrize(("size", "count"), [("4G", 4 << 30), ("1.5 GiB", 3 << 29), ("500mb", 500 << 20), (2**30,) * 2])
def test_sizes_are_read_as_people_write_them(size, count):
    assert parse_size(size) == count


@pytest.mark.parametrize("size", ["4", "lots", "-1G", "80%"])
def test_what_is_no_budget_is_refused(size):
    with pytest.raises(NeureoError, match="4G"):
        parse_size(size)


def test_an_inner_budget_changes_only_what_it_names():
    with limited_to("1G", 3):
        with limited_to(threads=1):
            assert (memory_budget(), thread_budget()) == (2**30, 1)
        assert thread_budget() == 3


def test_the_default_is_what_the_container_and_the_job_allow(tmp_path, monkeypatch):
    (tmp_path / "pod" / "job").mkdir(parents=True)
    files = {"own": "0::/pod/job", "pod/job/memory.max": "max", "pod/memory.max": 1000 << 20, "pod/cpu.max": "50 100"}
    for name, content in files.items():
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(resources, "_cgroup_limits", resources._cgroup_limits.__wrapped__)
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
    assert (memory_budget(), thread_budget()) == (800 << 20, 1)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "500")
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "2")
    assert memory_budget() == 200 << 20


@pytest.mark.parametrize(("quota", "threads"), [(250_000, 3), (-1, 64)])
def test_a_cgroup_v1_quota_limits_the_threads(tmp_path, monkeypatch, quota, threads):
    group = tmp_path / "cpu,cpuacct" / "docker"
    group.mkdir(parents=True)
    (tmp_path / "own").write_text("5:memory:/docker\n4:cpu,cpuacct:/docker\n")
    (group / "cpu.cfs_quota_us").write_text(f"{quota}\n")
    (group / "cpu.cfs_period_us").write_text("100000\n")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(resources, "_cgroup_limits", resources._cgroup_limits.__wrapped__)
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
    assert thread_budget() == threads


LIBRARY_THREADS = """
import os, numpy, threadpoolctl
from neureo.core.resources import limited_to

def report():
    import torch
    blas = {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["internal_api"] == "openblas"}
    print(torch.get_num_threads(), *(blas - {torch.get_num_threads()}))

with limited_to(threads=1):
    report()
with limited_to(threads=3):
    report()
print(os.environ["OMP_NUM_THREADS"])
"""


def test_the_budget_holds_pytorch_and_blas_whenever_they_are_loaded():
    environment = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "-c", LIBRARY_THREADS], env=environment, text=True)
    assert printed.splitlines() == ["1", "3", "2"]


def test_omp_num_threads_lowers_the_default_unless_torchrun_set_it(monkeypatch):
    monkeypatch.setattr(resources, "default_threads", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert resources.library_threads() == 1
    monkeypatch.setenv("TORCHELASTIC_RUN_ID", "job")
    assert resources.library_threads() == 8


def test_too_little_disk_is_said(tmp_path):
    require_disk(tmp_path / "new", 1, "Free some")
    with pytest.raises(NeureoError, match=r"needs about 1073741824\.0G of disk, and has .* Free some"):
        require_disk(tmp_path / "new", 2**60, "Free some")
