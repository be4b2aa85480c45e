import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

# A shell's background job ignores Ctrl-C, and so would the commands that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

# No deadline: the first example pays for compilation.
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=50, suppress_health_check=HealthCheck)
settings.register_profile("fuzz", deadline=None, max_examples=20_000, suppress_health_check=HealthCheck)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))
os.environ.pop("NEUREO_CACHE", None)  # a test must not pass on stages that older code built


def pytest_collection_modifyitems(items):
    for item in items:
        if {"data", "neureo", "raw_model", "run"} & set(item.fixturenames):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def data():
    """The folder of real corpora. Its siblings hold Moses models, treebanks and lattices."""
    if not os.environ.get("NEUREO_DATA"):
        pytest.skip("NEUREO_DATA is not set")
    return Path(os.environ["NEUREO_DATA"]).resolve()


@pytest.fixture(scope="session")
def neureo():
    """Run the command line in a process of its own, and check its exit code."""

    def run(*arguments, stdin="", code=0, env=None):
        result = subprocess.run(
            [sys.executable, "-m", "neureo", *map(str, arguments)],
            input=stdin,
            capture_output=True,
            encoding="utf-8",
            env=os.environ | {"COLUMNS": "1000"} | (env or {}),  # or tables fold at the width of the runner
        )
        assert result.returncode == code, result.stderr
        assert "Traceback" not in result.stderr
        return result

    return run


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    """A folder that all workers of a test run share."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session")
def raw_model(shared_folder):
    """The directory of a small model of raw text. Copy it before you change it."""
    from tests.translator.raw_model import train

    with FileLock(shared_folder / "raw.lock"):
        if not (shared_folder / "raw" / "model").exists():
            (shared_folder / "raw").mkdir(exist_ok=True)
            train(shared_folder / "raw")
    return shared_folder / "raw" / "model"


@pytest.fixture(scope="session")
def demo_run(neureo, shared_folder):
    """The folder of a finished `neureo run demo`, with what it printed in `../printed.txt`. Do not change it."""
    folder, printed = shared_folder / "runs" / "demo", shared_folder / "runs" / "printed.txt"
    with FileLock(shared_folder / "demo.lock"):
        if not printed.exists():
            printed.write_text(neureo("run", "demo", "--out", folder).stdout, "utf-8")
    return folder
