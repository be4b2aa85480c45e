import importlib
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from types import ModuleType
from typing import Annotated

import numpy
import pytest

import neureo
from neureo.core.hub import pinned_commit
from neureo.core.plugins import ClassSpec
from neureo.core.settings import Pretrained, Settings
from neureo.data import cache
from neureo.data.cache import Keys

# Prints the key of a system's last stage.
PLANNER = """
import sys
from pathlib import Path
from neureo.data.cache import Store
from neureo.experiment.config import load_experiment
from neureo.experiment.plan import SystemPlan
from neureo.experiment.settings import Hardware

settings = load_experiment(Path(sys.argv[1])).systems["baseline"][0].settings
print(SystemPlan(Store(Path("stages")), settings, Hardware(), None).output("test", {}).path.name)
assert "torch" not in sys.modules
"""


def test_a_key_follows_neureos_code_but_not_its_place(tmp_path):
    (tmp_path / "text").write_text("a\n")
    pair = "{source: text, target: text}"
    (tmp_path / "config.yaml").write_text(f"data: {{train: {pair}, dev: {pair}, test: {pair}}}\nwaw_feature: true\n")
    home = Path(neureo.__file__).parent
    shutil.copytree(home, tmp_path / "neureo", ignore=shutil.ignore_patterns("kernels"))

    def planned(folder):
        return subprocess.check_output([sys.executable, "-c", PLANNER, tmp_path / "config.yaml"], cwd=folder)

    before = planned(home.parent)
    assert planned(tmp_path) == before
    with max((tmp_path / "neureo" / "lm").glob("*.py")).open("a") as file:
        file.write("# edited\n")
    assert planned(tmp_path) != before


MINE = "class Mine:\n    size = 1\n"
FILES = ["own/__init__.py", "own/mine.py", "own/inner/tools.py", "lone.py", "helpers.py", "beside/__init__.py"]


def stage(out, *arguments):
    pass


def key(*arguments):
    return Keys().of_call(stage, arguments)


@pytest.fixture
def project(tmp_path, monkeypatch):
    for name in FILES:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(MINE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path
    forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] in ("own", "lone")]:
        del sys.modules[name]
    importlib.invalidate_caches()


@pytest.mark.parametrize("class_path", ["own.mine.Mine", "lone.Mine"])
@pytest.mark.parametrize("file", [*FILES, "notes.txt"])
def test_a_users_class_brings_the_code_around_it(project, class_path, file):
    spec = ClassSpec(class_path=class_path)
    before = key(spec)
    (project / file).write_text(MINE.replace("1", "2"))
    forget()
    assert (key(spec) != before) == file.endswith(".py")


def test_an_edit_counts_only_once_it_is_loaded(project):
    spec = ClassSpec(class_path="own.mine.Mine")
    before = key(spec)
    (project / "own" / "mine.py").write_text(MINE.replace("1", "2"))
    assert key(spec) == before
    importlib.reload(sys.modules["own.mine"])
    assert key(spec) != before


def test_a_class_from_a_notebook_counts_until_it_is_defined_again(monkeypatch):
    monkeypatch.setitem(sys.modules, "cells", notebook := ModuleType("cells"))
    first, second = (type("Mine", (), {"__module__": "cells"}) for _ in range(2))

    def key_of(definition):
        notebook.Mine = definition
        return key(ClassSpec(class_path="cells.Mine"))

    assert key_of(first) == key_of(first) != key_of(second)


def test_neureo_counts_its_own_libraries_and_a_users_class_all(project, monkeypatch):
    def with_new(library, *arguments):
        monkeypatch.setattr(cache, "_installed", lambda: {library: "99"})
        return Keys().of_call(neureo.load, arguments)

    assert with_new("numpy") != with_new("pandas") == with_new("tqdm")
    spec = ClassSpec(class_path="lone.Mine")
    assert with_new("pandas", spec) != with_new("tqdm", spec)


def test_every_dependency_counts_unless_it_shapes_no_result():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    required = {re.split("[<>=]", line)[0] for line in project["dependencies"]}
    neutral = "filelock jinja2 joblib psutil pydantic pyromark pyyaml rich safetensors threadpoolctl tqdm typer xxhash"
    assert required - cache.LIBRARIES <= set(neutral.split())
    assert cache._installed()["numpy"] == numpy.__version__


class Named(Settings):
    encoder: Annotated[str | None, Pretrained] = None
    folder: Path | None = None


@pytest.mark.parametrize(
    "settings",
    [
        lambda folder: Named(encoder=str(folder)),
        lambda folder: Named(folder=folder),
        lambda folder: ClassSpec(class_path="pathlib.Path", init_args={"files": [str(folder / "inner" / "weights")]}),
    ],
)
def test_the_files_that_settings_name_count(tmp_path, settings):
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "weights").write_text("one")
    before = key(settings(tmp_path))
    (tmp_path / ".lock").touch()
    assert key(settings(tmp_path)) == before
    (tmp_path / "inner" / "weights").write_text("two")
    assert key(settings(tmp_path)) != before


def test_a_model_of_the_hub_counts_by_its_commit(tmp_path, monkeypatch):
    constants = pytest.importorskip("huggingface_hub.constants")
    monkeypatch.setattr(constants, "HF_HUB_CACHE", os.fspath(tmp_path))
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)

    def at(commit):
        model = tmp_path / "models--some--encoder"
        for file, text in (("refs/main", commit), (f"snapshots/{commit}/config.json", "{}")):
            (model / file).parent.mkdir(parents=True, exist_ok=True)
            (model / file).write_text(text)
        pinned_commit.cache_clear()  # a process keeps the commit that it saw first
        return key(Named(encoder="some/encoder"))

    assert at("a" * 40) == at("a" * 40) != at("b" * 40)
