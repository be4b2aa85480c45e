"""Windows is not at hand, so its rule for files in use is checked on Linux."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

NEUREO = "from neureo.cli.main import main; main()"


def refused(folder, code, *arguments):
    command = [sys.executable, Path(__file__).with_name("windows_rules.py"), "report", code, *arguments]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return (folder / "report").read_text()


@pytest.mark.parametrize("use", ["file", "mmap.mmap(file.fileno(), 0); file.close()"])
@pytest.mark.parametrize("change", ["shutil.rmtree('work')", "os.rename('work', 'done')", "os.remove('work/ids')"])
def test_the_check_sees_open_and_mapped_files(tmp_path, use, change):
    (tmp_path / "work").mkdir()
    (tmp_path / "work" / "ids").write_text("1")
    code = f"import mmap, os, shutil; file = open('work/ids', 'r+b'); held = {use}; {change}"
    assert "work/ids in use" in refused(tmp_path, code)


@pytest.mark.slow
def test_the_demo_moves_and_removes_no_file_that_is_in_use(tmp_path):
    assert refused(tmp_path, NEUREO, "run", "demo", "--out", "run", "tune.runs=1", "tune.iterations=1") == ""


def test_nor_does_training_from_raw_text_over_an_older_model(tmp_path, demo_run):
    sides = [demo_run / "data" / f"dev.{language}" for language in ("de", "en")]
    for _ in range(2):
        assert refused(tmp_path, NEUREO, "train", *sides, "tune=null", "--out", "model", "--threads", "1") == ""
