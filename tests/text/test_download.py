import gzip
import io
import sys
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from neureo.files.reader import read_lines
from scripts import download_corpus as script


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
