import json
import shutil

import pytest

import neureo
from neureo.cli.jobs.export import export_model, export_moses
from neureo.translator.directory import load_directory, save_model
from neureo.translator.manifest import MANIFEST_FILE, write_manifest


def translate(path, *lines):
    return neureo.load(path).translate(lines, tokenized=True)


def test_an_exported_model_needs_nothing_but_itself(ini, model_folder, tmp_path):
    shutil.rmtree(ini.parent)
    moved = model_folder.rename(tmp_path / "moved")
    assert translate(moved, "das haus rot", "", "das boot") == ["the red house", "", "the boot"]
    assert str(tmp_path) not in (moved / MANIFEST_FILE).read_text()


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda file: file.write_bytes(file.read_bytes()[:-9]), "is cut short"),
        (lambda file: file.write_bytes(file.read_bytes()[:-9] + b"different"), "was altered"),
        (lambda file: file.unlink(), "is missing"),
    ],
)
@pytest.mark.parametrize("name", ["phrases.safetensors", "lm0.safetensors"])
def test_a_damaged_file_is_named_with_the_reason(model_folder, name, damage, reason):
    damage(model_folder / name)
    with pytest.raises(neureo.InputError, match=f"{name}: {reason}"):
        neureo.load(model_folder)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"format_version": 99}, "format version 99.*Upgrade"),
        ({"unknown_word_weight": 0}, "altered"),
        ({"format": 1}, "not the"),
    ],
)
def test_a_changed_manifest_is_refused(model_folder, change, reason):
    path = model_folder / MANIFEST_FILE
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(neureo.InputError, match=reason):
        neureo.load(model_folder)


def test_what_is_no_model_is_called_so(tmp_path):
    with pytest.raises(neureo.InputError, match="is not a model directory"):
        neureo.load(tmp_path)
    with pytest.raises(neureo.InputError, match="no such model"):
        neureo.load(tmp_path / "absent")


def test_export_replaces_a_model_but_nothing_else(ini, model_folder):
    export_model(model_folder, model_folder)
    assert translate(model_folder, "haus") == ["house"]
    (model_folder / ".DS_Store").write_text("litter")
    export_model(ini, model_folder)
    (model_folder / "notes.txt").write_text("mine")
    with pytest.raises(neureo.NeureoError, match=r"no part of a model: notes\.txt\. Choose another --out"):
        export_model(ini, model_folder)
    with pytest.raises(neureo.NeureoError, match="Choose another --out"):
        export_moses(ini, model_folder)
    assert (model_folder / "notes.txt").read_text() == "mine"


def test_a_failed_export_leaves_the_old_model_whole(ini, model_folder, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr("neureo.lm.table.save_arrays", full_disk)
    with pytest.raises(OSError, match="No space"):
        export_model(ini, model_folder)
    assert translate(model_folder, "haus") == ["house"]
    assert sorted(path.name for path in model_folder.parent.iterdir()) == ["model", "moses model"]


def test_reserved_tokens_survive_the_way_to_moses_and_back(model_folder, tmp_path):
    export_moses(model_folder, tmp_path / "out")
    for path in (model_folder, tmp_path / "out" / "moses.ini"):
        assert translate(path, "geht's", "geht&apos;s", "</s> [x] \\") == [*["it 's ||| <s> &amp;"] * 2, "</s> [x] \\"]


def test_a_system_of_a_run_exports_and_the_run_itself_says_how(demo_run, tmp_path):
    system = demo_run / "systems" / "waw-pruned"
    export_model(system, tmp_path / "model")
    assert (tmp_path / "model" / MANIFEST_FILE).read_bytes() == (system / "model" / MANIFEST_FILE).read_bytes()
    with pytest.raises(neureo.NeureoError, match="Name one of its systems"):
        export_model(demo_run, tmp_path / "other")


def test_a_loaded_model_is_not_saved_if_its_directory_was_altered(model_folder, tmp_path):
    model = load_directory(model_folder)
    (model_folder / "lm0.safetensors").write_text("another model's")
    with pytest.raises(neureo.InputError, match="has changed since it was loaded"):
        save_model(tmp_path / "copy", model)
    assert not (tmp_path / "copy").exists()


@pytest.mark.parametrize("path", ["/home/ann/client/a.de", "../ann/client/a.de", "client/a.de", "client\\a.de"])
def test_a_manifest_names_no_folder(model_folder, tmp_path, path):
    model = load_directory(model_folder)
    write_manifest(tmp_path / "new", model.spec, model.features, {"data": {"train": [{"source": path}]}})
    assert json.loads((tmp_path / "new" / MANIFEST_FILE).read_text())["config"] == {
        "data": {"train": [{"source": "a.de"}]}
    }
