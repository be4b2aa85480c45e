"""The manual's `sh` and `python` examples run, page by page and in order, beside a finished demo run.

A `console` example needs the reader's files or hardware, so its flags and settings are only checked, as `yaml` is.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from itertools import takewhile
from pathlib import Path

import pytest
import typer
import yaml

from neureo.align.settings import AlignSettings
from neureo.cli.main import app
from neureo.data.config import parse_overrides, validated
from neureo.experiment.config import load_experiment
from neureo.waw.settings import WawSettings

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
CODE = re.compile(r"```.*?```|`[^`\n]*`", re.DOTALL)


def text_of(page):
    return page.read_text("utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(text_of(page))], ids=lambda page: page.name)
def test_examples_run(page, demo_run, tmp_path):
    shutil.copytree(demo_run, tmp_path / "runs" / "demo")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in EXAMPLE.findall(text_of(page)):
        command = ["bash", "-euo", "pipefail", "-c", code] if language == "sh" else [sys.executable, "-c", code]
        result = subprocess.run(command, cwd=tmp_path, env=environment, stdin=subprocess.DEVNULL, capture_output=True)
        assert result.returncode == 0, f"{code}\n{result.stderr.decode()}"


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.MULTILINE | re.DOTALL)
    return [
        pytest.param(code, id=f"{page.name}-{number}")
        for page in PAGES
        for number, code in enumerate(pattern.findall(text_of(page)), 1)
    ]


def check_config(path, overrides=()):
    data = {"train": {"source": "train.de", "target": "train.en"}, "test": {"source": "test.de", "target": "test.en"}}
    written = yaml.safe_load(path.read_text("utf-8")).get("data", {})
    given = {"data": {split: files for split, files in data.items() if split not in written}}
    assert load_experiment(path, overrides, given).systems


@pytest.mark.parametrize("code", blocks("yaml"))
def test_yaml_examples_are_valid_configs(code, tmp_path):
    (tmp_path / "example.yaml").write_text(code, "utf-8")
    check_config(tmp_path / "example.yaml")


def check_command(words):
    command, names = typer.main.get_command(app), []
    while hasattr(command, "commands"):
        names.append(words.pop(0))
        command = command.commands[names[-1]]
    flags = {flag for parameter in command.params for flag in parameter.opts}
    assert {word for word in words if word.startswith("-")} <= flags
    overrides = [word for word in words if "=" in word]
    if kind := {"align": AlignSettings, "waw": WawSettings}.get(names[0]):
        validated(kind, parse_overrides(overrides))
    elif overrides:
        load_experiment(ROOT / "configs" / "de-en.yaml", overrides)


def check_script(words):
    if flags := {word for word in words if word.startswith("--")}:
        usage = subprocess.run([sys.executable, *words, "--help"], cwd=ROOT, capture_output=True, check=True).stdout
        assert flags <= set(re.findall(r"--[\w-]+", usage.decode()))


@pytest.mark.parametrize("code", blocks("console"))
def test_console_examples_name_files_flags_and_settings_that_exist(code, monkeypatch):
    monkeypatch.setenv("NEUREO_DATA", "data")
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        for place, word in enumerate(words):
            if word.startswith(("scripts/", "configs/", "tests/")):
                assert (ROOT / word).exists()
            if word == "neureo":
                check_command(words[place + 1 :])
            elif word == "python":
                check_script(list(takewhile("--".__ne__, words[place + 1 :])))


def anchors_of(page):
    return {
        re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", text_of(page))
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([\w./-]+\.\w+)?(?:#([\w-]+))?\)", CODE.sub("", text_of(page))):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors_of(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in text_of(PAGES[0])] == []


def commands(group, prefix):
    for name, command in group.commands.items():
        yield from commands(command, f"{prefix} {name}") if hasattr(command, "commands") else [f"{prefix} {name}"]


def test_the_command_line_page_lists_every_command():
    page = text_of(ROOT / "docs" / "reference" / "command-line.md")
    assert [name for name in commands(typer.main.get_command(app), "neureo") if name not in page] == []
