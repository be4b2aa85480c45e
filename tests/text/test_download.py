import gzip
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from neureo.data.reader import read_lines
from neureo.experiment.synthetic import write_corpus
from scripts import download_corpus as script

pytestmark = pytest.mark.slow


def archive(sides):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w:gz") as files:
        for language, text in sides.items():
            sgml = f'<doc>\n<seg id="1">{text}</seg>\n</doc>\n'.encode()
            member = tarfile.TarInfo(script.TEST_MEMBERS[language])
            member.size = len(sgml)
            files.addfile(member, io.BytesIO(sgml))
    return content.getvalue()


class Files(BaseHTTPRequestHandler):
    def do_GET(self):
        content = self.server.files.get(self.path[1:])
        if content is None:
            return self.send_error(404)
        self.send_response(200)
        self.send_header("Content-Length", str(len(content) + self.server.missing_bytes))
        self.end_headers()
        self.wfile.write(content)


@pytest.fixture
def server(monkeypatch, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Files) as server:
        server.missing_bytes = 0
        server.files = {
            script.CORPUS: gzip.compress("Schön\tNice\n\t\na\tb\tc\nJa\rdoch\tYes\n".encode()),
            script.TEST_SETS: archive({"de": "Du &amp; ich", "en": "You &amp; I"}),
        }
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setattr(
            sys, "argv", ["", "--out", str(tmp_path), "--server", f"http://127.0.0.1:{server.server_port}"]
        )
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_the_files_are_fetched_once_and_unpacked(server, tmp_path):
    script.main()
    server.files.clear()
    script.main()
    assert {path.name: list(read_lines(path)) for path in tmp_path.glob("*.gz")} == {
        "train.de.gz": ["Schön", "Ja doch"],
        "train.en.gz": ["Nice", "Yes"],
        "test.de.gz": ["Du & ich"],
        "test.en.gz": ["You & I"],
    }


def test_a_broken_transfer_leaves_nothing(server, tmp_path, capsys):
    server.missing_bytes = 5
    with pytest.raises(SystemExit, match="2"):
        script.main()
    assert "cut short" in capsys.readouterr().err
    assert not list((tmp_path / "downloads").iterdir())


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "404"), (b"<html>", "not the expected"), (archive({"de": "a"}), "not the expected")],
    ids=["absent", "no archive", "one side"],
)
def test_a_wrong_test_set_is_named(server, capsys, content, message):
    server.files[script.TEST_SETS] = content
    with pytest.raises(SystemExit, match="2"):
        script.main()
    assert message in capsys.readouterr().err


def installed_environment(folder, root):
    """What `scripts/setup` takes for done, with the programs of the environment that runs the tests."""
    (folder / "bin").mkdir(parents=True)
    shutil.copy(root / "pyproject.toml", folder / "installed")
    for name, flags in (("python", ""), ("neureo", "-m neureo")):
        (folder / "bin" / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" {flags} "$@"\n')
        (folder / "bin" / name).chmod(0o755)
    return folder


def test_one_command_downloads_multi30k_and_runs_its_config(server, tmp_path):
    write_corpus(tmp_path / "synthetic")
    for split, name in script.MULTI30K_NAMES.items():
        for language in ("de", "en"):
            lines = (tmp_path / "synthetic" / f"{split}.{language}").read_bytes().splitlines(keepends=True)
            server.files[script.MULTI30K.format(name=name, language=language)] = b"".join(lines[:400])
    root = Path(script.__file__).parent.parent
    environment = os.environ | {
        "NEUREO_VENV": str(installed_environment(tmp_path / "venv", root)),
        "NEUREO_RUNS": str(tmp_path),
        "NEUREO_MIRROR": f"http://127.0.0.1:{server.server_port}",
    }
    command = [root / "scripts" / "multi30k", "--system", "counts", "tune=null"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert json.loads((tmp_path / "multi30k" / "results.json").read_text())["systems"]["counts"]["bleu"] > 10
