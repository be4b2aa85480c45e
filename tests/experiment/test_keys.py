import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Annotated

import pytest

import neureo
from neureo.cache import code
from neureo.cache.keys import Keys
from neureo.hub import pinned_commit
from neureo.plugins import ClassSpec
from neureo.settings import Pretrained, Settings

# Prints the keys of a system's stages, then does so again after each edit to the copy of the package that it runs from.
PLANNER = """
import json, sys
from pathlib import Path
from neureo.cache import code
from neureo.experiment.config import load_experiment
from neureo.experiment.plan import SystemPlan
from neureo.experiment.settings import Hardware
from neureo.cache.stages import Store

settings = load_experiment(Path(sys.argv[1])).systems["baseline"][0].settings

def keys():
    plan = SystemPlan(Store(Path("stages")), settings, Hardware(), None)
    stages = {"links": plan.data.aligned, "tuning": plan.tuned({}), "decoding": plan.output("test", {})}
    stages |= {part: plan.parts[part] for part in ("table", "lm", "waw")}
    return {name: stage.path.name for name, stage in stages.items()}

found = {"start": keys(), "torch": "torch" in sys.modules}
for module, addition in json.loads(sys.argv[2]).items():
    file = Path(module.replace(".", "/") + ".py")
    before = file.read_text()
    file.write_text(before + addition)
    code._sources.pop(module, None)
    found[module] = sorted(name for name, key in keys().items() if key != found["start"][name])
    file.write_text(before)
    code._sources.pop(module, None)
print(json.dumps(found))
"""
DECODES = ["decoding", "tuning"]
REDONE = {
    "neureo.search.compiled.stacks": DECODES,
    "neureo.search.batched.engine": DECODES,
    "neureo.tune.objective": ["tuning"],
    "neureo.waw.logistic": [*DECODES, "waw"],
    "neureo.training.job": [*DECODES, "waw"],
    "neureo.phrases.extraction": [*DECODES, "table"],
    "neureo.lm.kneser_ney": [*DECODES, "lm"],
    "neureo.align.symmetrize": [*DECODES, "links", "lm", "table", "waw"],  # the aligner also screens the text
    "neureo.report.page": [],
    "neureo.cli.main": [],
    "neureo.console": [],
}


def test_an_edit_redoes_the_stages_that_run_it_and_no_others(tmp_path):
    (tmp_path / "text").write_text("a\n")
    pair = "{source: text, target: text}"
    (tmp_path / "config.yaml").write_text(f"data: {{train: {pair}, dev: {pair}, test: {pair}}}\nwaw_feature: true\n")
    shutil.copytree(Path(neureo.__file__).parent, tmp_path / "neureo")

    def plan(folder, edits):
        command = [sys.executable, "-c", PLANNER, tmp_path / "config.yaml", json.dumps(edits)]
        return json.loads(subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout)

    found = plan(tmp_path, dict.fromkeys(REDONE, "\nprint()\n"))
    assert {module: found[module] for module in REDONE} == {module: sorted(own) for module, own in REDONE.items()}
    assert not found["torch"]
    assert plan(Path(neureo.__file__).parents[1], {})["start"] == found["start"]


MINE = '''
"""Mine."""
import numpy
from pydantic import Field

from . import tools
from .stars import *

SCALE, SPARE = 2, 3
TABLE = {}
TABLE["key"] = 4


def unused():
    return 5


class Mine:
    """A class."""

    field = Field(6, description="Six.")

    def score(self, unused: int):  # a remark
        from own.late import weight

        return [SCALE * tools.used() * starred() * weight * unused * SPARE for SPARE in numpy.ones(7)]


if __name__ == "__main__":
    print(8)
'''


def stage(out, *arguments):
    pass


def key(*arguments):
    return Keys().of_call(stage, arguments)


@pytest.fixture
def package(tmp_path, monkeypatch):
    files = {
        "__init__": "",
        "mine": MINE,
        "tools": "def used():\n    return 10\n\ndef other():\n    return 11\n",
        "stars": "def starred():\n    return 12\n",
        "late": "weight = 13\n",
    }
    (tmp_path / "own").mkdir()
    for name, text in files.items():
        (tmp_path / "own" / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path / "own"
    forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "own"]:
        del sys.modules[name]
    importlib.invalidate_caches()


@pytest.mark.parametrize(
    ("file", "old", "new", "matters"),
    [
        *(("mine", number, "0", True) for number in "2467"),
        *(("mine", number, "0", False) for number in "58"),
        *(("mine", text, "Other", False) for text in ("Mine.", "A class.", "Six.", "a remark")),
        ("mine", "unused: int", "unused: float", False),
        ("mine", "SPARE = 2, 3\n", "SPARE = (\n2, 3)\n\n", False),
        ("tools", "10", "0", True),
        ("tools", "11", "0", False),
        ("stars", "12", "0", True),
        ("late", "13", "0", True),
    ],
)
def test_a_users_class_brings_the_code_that_it_can_run(package, file, old, new, matters):
    spec = ClassSpec(class_path="own.mine.Mine")
    before, path = key(spec), package / f"{file}.py"
    path.write_text(path.read_text().replace(old, new))
    forget()
    assert (key(spec) != before) == matters


def test_an_edit_counts_only_once_it_is_loaded(package):
    spec = ClassSpec(class_path="own.mine.Mine")
    before = key(spec)
    (package / "mine.py").write_text(MINE.replace("7", "0"))
    assert key(spec) == before
    importlib.reload(sys.modules["own.mine"])
    assert key(spec) != before


def test_a_library_counts_by_its_version_if_it_is_used(package, monkeypatch):
    def with_new(library):
        monkeypatch.setattr(code, "_versions", lambda name: [str(name == library)])
        return key(ClassSpec(class_path="own.mine.Mine"))

    assert with_new("numpy") != with_new(None) == with_new("scipy")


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
