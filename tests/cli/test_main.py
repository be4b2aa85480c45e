import os
import signal
import subprocess
import sys

from typer.testing import CliRunner

import neureo
from neureo.cli.main import app


def test_version():
    assert CliRunner().invoke(app, ["--version"]).output == f"neureo {neureo.__version__}\n"


def test_sigterm_ends_a_command_with_143_after_cleaning_up(tmp_path):
    pipe, temporary = tmp_path / "links", tmp_path / "temporary"
    os.mkfifo(pipe)
    temporary.mkdir()
    (text := tmp_path / "text").write_text("a\n")
    command = [sys.executable, "-m", "neureo", "score", text, text, "--source", text, "--links", pipe]
    environment = os.environ | {"TMPDIR": str(temporary)}
    # Opening the pipe returns once the command has begun to copy it.
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process, pipe.open("w"):
        assert list(temporary.iterdir())
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 143 and "Traceback" not in process.stderr.read()
    assert not list(temporary.iterdir())
