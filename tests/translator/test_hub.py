"""Model cards, and models from the Hugging Face Hub: its real client, against a server that runs here."""

import hashlib
import json
import shutil
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import yaml
from typer.testing import CliRunner

import neureo
from neureo.cli.jobs.export import export_model
from neureo.cli.main import app
from neureo.translator.manifest import read_manifest, write_manifest

constants = pytest.importorskip("huggingface_hub.constants")

OLD = Path(__file__).parent / "version1"
LINE = "zete al mino lumi et seka ."


class Hub(BaseHTTPRequestHandler):
    """Serves each folder of `server.models` as a repository, whose branches are `main` and `v1`."""

    def do_GET(self):
        path = unquote(urlsplit(self.path).path).removeprefix("/api/models").strip("/")
        owner, name, action, revision, file = [*path.split("/", 4), "", "", "", ""][:5]
        self.server.asked.append(file)
        if (folder := self.server.models.get(f"{owner}/{name}")) is None:
            return self.answer(404, b"{}", {"X-Error-Code": "RepoNotFound"})
        files = {own.relative_to(folder).as_posix(): own.read_bytes() for own in folder.rglob("*") if own.is_file()}
        ids = {own: hashlib.sha1(content).hexdigest() for own, content in sorted(files.items())}
        commit = hashlib.sha1(str(ids).encode()).hexdigest()
        if revision not in ("", "main", "v1", commit):
            return self.answer(404, b"{}", {"X-Error-Code": "RevisionNotFound"})
        if action == "resolve":
            return self.answer(200, files[file], {"ETag": f'"{ids[file]}"', "X-Repo-Commit": commit})
        tree = [{"type": "file", "path": own, "size": len(files[own]), "oid": ids[own]} for own in ids]
        about = {"id": f"{owner}/{name}", "sha": commit, "siblings": [{"rfilename": own} for own in ids]}
        self.answer(200, json.dumps(tree if action == "tree" else about).encode(), {})

    do_HEAD = do_GET

    def answer(self, code, body, headers):
        self.send_response(code)
        for name, value in (headers | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body if self.command == "GET" else b"")

    def log_message(self, *_):
        pass


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """The server. The client gets an empty cache and no token, and can reach no other address."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Hub)
    server.models, server.asked, server.cache = {"ann/old": OLD / "logistic"}, [], tmp_path / "cache"
    address, look_up = f"http://127.0.0.1:{server.server_port}", socket.getaddrinfo
    settings = {
        "ENDPOINT": address,
        "HUGGINGFACE_CO_URL_TEMPLATE": address + "/{repo_id}/resolve/{revision}/{filename}",
        "HF_HUB_CACHE": str(server.cache),
        "HF_HUB_OFFLINE": False,
        "HF_HUB_DISABLE_TELEMETRY": True,
        "HF_HUB_DISABLE_IMPLICIT_TOKEN": True,
    }
    for name, value in settings.items():
        monkeypatch.setattr(constants, name, value)

    def only_here(host, port, *arguments, **options):
        assert (host, port) == server.server_address
        return look_up(host, port, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_here)
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.chdir(tmp_path)
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    yield server
    server.shutdown()
    server.server_close()


def command(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_a_model_is_fetched_once_and_then_loads_offline(hub, monkeypatch):
    expected = neureo.load(OLD / "logistic").translate([LINE])
    assert neureo.load("hf://ann/old").translate([LINE]) == expected and "phrases.safetensors" in hub.asked
    hub.asked.clear()
    assert neureo.load_waw("hf://ann/old@v1")([LINE])[0].equal(neureo.load_waw(OLD / "logistic")([LINE])[0])
    assert not any(hub.asked)
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    assert neureo.load("hf://ann/old").translate([LINE]) == expected


@pytest.mark.parametrize(
    "words",
    [
        "translate MODEL -i text",
        "preorder MODEL -i text",
        "lattice waw --model MODEL -i text",
        "explain MODEL -i text",
        "waw eval MODEL text links",
    ],
)
def test_commands_take_a_model_from_the_hub(hub, words):
    Path("text").write_text(LINE)
    Path("links").write_text("0-1 1-0")
    here, there = (
        [model if word == "MODEL" else word for word in words.split()] for model in (OLD / "logistic", "hf://ann/old")
    )
    assert command(*there) == command(*here) != ""


def test_learning_writes_a_model_of_ones_own_and_never_into_the_cache(hub, raw_model):
    hub.models["ann/raw"] = raw_model
    Path("pairs.tsv").write_text("Guten Morgen.\tTop of the morning.\n")
    translator = neureo.load("hf://ann/raw")
    snapshot, before = translator.model.origin.folder, contents(hub.cache)
    for model in ("hf://ann/raw", snapshot):
        with pytest.raises(neureo.NeureoError, match="belongs to the Hub"):
            command("learn", model, "pairs.tsv")
        with pytest.raises(neureo.NeureoError, match="belongs to the Hub"):
            translator.save(model)
    command("learn", "hf://ann/raw", "pairs.tsv", "--out", "mine")
    command("export", "hf://ann/raw", "--out", "copy")
    assert contents(hub.cache) == before and not Path("hf:").exists()
    shutil.rmtree(hub.cache)
    assert neureo.load("mine").translate(["Guten Morgen."]) == ["Top of the morning."]
    assert read_manifest(Path("copy")).is_same_model(read_manifest(raw_model))


def test_a_model_from_the_hub_runs_no_code_unless_allowed(hub, tmp_path):
    folder = hub.models["ann/own"] = shutil.copytree(OLD / "contextual" / "waw", tmp_path / "own")
    description = json.loads((folder / "waw.json").read_text())
    description["settings"]["encoder"]["custom"] = {"class_path": "absent_module.Encoder"}
    (folder / "waw.json").write_text(json.dumps(description))
    with pytest.raises(neureo.InputError, match="names the outside class absent_module"):
        neureo.load_waw("hf://ann/own")
    with pytest.raises(neureo.NeureoError, match="cannot be imported"):
        neureo.load_waw("hf://ann/own", allow_code=True)
    # A config's own class is consent to that class, and not to those of a model that it fetches.
    corpus = {"source": "a.de", "target": "a.en"}
    config = {"data": {"train": corpus, "test": corpus}, "waw": {"folder": "hf://ann/own"}}
    Path("run.yaml").write_text(yaml.safe_dump(config | {"features": {"mine": {"class_path": "my.Feature"}}}))
    with pytest.raises(neureo.InputError, match="names the outside class absent_module"):
        neureo.run("run.yaml", "run")


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("hf://ann", "names no model"),
        ("hf://ann/absent", "cannot be fetched"),
        ("hf://ann/old@v2", "cannot be fetched"),
        ("hf://ann/other", "is no Neureo model"),
    ],
)
def test_a_wrong_address_gets_one_error_and_fetches_nothing(hub, address, cause):
    hub.models["ann/other"] = OLD / "logistic" / "lattice"
    with pytest.raises(neureo.InputError, match=f"^{address}: {cause}"):
        neureo.load(address)
    assert not any(hub.asked)


def test_a_card_gives_the_languages_size_settings_and_dev_scores_but_no_file(raw_model, tmp_path):
    model = shutil.copytree(raw_model, tmp_path / "model")
    manifest = read_manifest(model)
    config, pairs = manifest.config, manifest.config["training"]["pairs"]
    assert pairs > 100 and config["training"]["source_words"] > 5 * pairs
    config["training"] |= {"dev": {"chrf": 51.234, "length_ratio": 0.98}, "dev_pairs": 1000}
    config["data"]["train"][0]["source"], config["waw"]["trainer"] = "secret.de", {"logger": "secret"}
    config |= {"language_models": [{"text": ["secret.en"]}], "grid": {"data.monolingual": ["secret.en"]}}
    config["lm"]["order"] = 7
    (model / "manifest.json").unlink()
    write_manifest(model, manifest.spec, manifest.features, config)
    export_model(model, tmp_path / "out")
    _, metadata, card = (tmp_path / "out" / "README.md").read_text("utf-8").split("---\n", 2)
    assert yaml.safe_load(metadata)["language"] == ["de", "en"] and "# German to English" in card
    assert f"| sentence pairs | {pairs} |" in card and "| 1,000 | 0.980 | 51.23 |" in card and "(characters)" in card
    assert "lm.order: 7" in card and "search.beam" not in card and "sentences can be rebuilt" in card
    assert "secret" not in card and str(raw_model.parent) not in card


def test_a_card_is_replaced_with_its_model_unless_it_was_edited(ini, model_folder):
    export_model(OLD / "logistic", model_folder)
    card = model_folder / "README.md"
    assert "was not recorded" in card.read_text("utf-8")
    card.write_text(edited := f"My notes.\n{card.read_text('utf-8')}", "utf-8")
    with pytest.raises(neureo.NeureoError, match=r"no part of a model: README\.md"):
        export_model(ini, model_folder)
    assert card.read_text("utf-8") == edited and neureo.load(model_folder).translate([LINE])
