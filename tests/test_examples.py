"""The programs in `examples/` run outside the checkout, beside a finished demo run, and use public names only."""

import ast
import importlib
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def printed(demo_run, tmp_path):
    def run(name):
        shutil.copytree(demo_run, tmp_path / "runs" / "demo")
        shutil.copy(EXAMPLES / name, tmp_path)
        result = subprocess.run([sys.executable, name], cwd=tmp_path, capture_output=True, encoding="utf-8")
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run


@pytest.mark.parametrize("name", ["own_trainer.py", "own_encoder.py", "own_rescorer.py"])
def test_it_beats_the_baseline(printed, name):
    baseline, own = map(float, re.findall(r"BLEU ([\d.]+)", printed(name)))
    assert own > baseline + 1


def test_the_option_score_is_decoded_with_a_tuned_weight(printed):
    value, weight = map(float, re.findall(r"\[(\S+)\]", printed("own_option_score.py")))
    assert value < 0 and weight not in (0, 0.02)


def test_a_language_model_from_hugging_face_is_tuned_and_ranks_the_lists(printed):
    pytest.importorskip("transformers")
    weight, *values = map(float, re.findall(r"\[(\S+)\]", printed("own_language_model.py")))
    assert weight > 0 and weight != 0.05
    assert len(set(values)) == 3 and max(values) < 0


def test_a_labelled_data_set_is_preordered_with_its_labels(printed):
    rows = list(map(json.loads, printed("preorder_labels.py").splitlines()))
    assert " ".join(rows[1]["tokens"]) == "die Dichterin hat gelobt den König ."
    assert " ".join(rows[1]["labels"]) == "B-AGENT I-AGENT O B-VERB B-THEME I-THEME O"
    assert len(rows) == 3


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_only_public_names_are_used(path):
    used = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("neureo"):
            used |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "neureo":
            used.add(f"neureo.{node.attr}")
    modules = map(importlib.import_module, ["neureo", "neureo.nn", "neureo.features"])
    assert used and used <= {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
