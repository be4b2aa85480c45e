"""The demo shows what it claims."""

import json
import subprocess

from neureo.experiment.config import load_experiment, shipped_config
from neureo.experiment.demo import _write_data


def test_waw_gains_at_the_baselines_own_limit(demo_run):
    experiment = load_experiment(shipped_config("demo"), (), folder=demo_run / "data")
    systems = json.loads((demo_run / "results.json").read_text())["systems"]
    assert list(systems) == list(experiment.systems) == ["baseline", "waw", "waw-pruned"]
    manifests = [json.loads((demo_run / f"systems/{name}/model/manifest.json").read_text()) for name in systems]
    assert {manifest["config"]["search"]["distortion_limit"] for manifest in manifests} == {18}
    baseline = systems.pop("baseline")
    for system in systems.values():
        assert system["bleu"] > baseline["bleu"] + 2 and system["p_values"]["bleu"]["randomization"] < 0.05
        assert system["krs_v"] > baseline["krs_v"] + 5
        assert all(system[key] > 0 for key in ("chrf", "meteor", "words_per_second"))


def test_the_last_command_gives_the_example_in_a_fresh_shell(demo_run, tmp_path):
    printed = (demo_run.parent / "printed.txt").read_text("utf-8").splitlines()
    example = dict(line.split(maxsplit=1) for line in printed if line.startswith("  "))
    assert example["waw-pruned"] == example["reference"] != example["baseline"]
    command = f"PATH=/usr/bin:/bin; echo {example['echo']}"
    answer = subprocess.run(["sh", "-c", command], cwd=tmp_path, capture_output=True, encoding="utf-8", check=True)
    assert answer.stdout == f"{example['reference']}\n"


def test_the_corpus_replaces_an_older_demos_and_holds_no_test_sentence(tmp_path):
    (tmp_path / "neureo-run.json").write_text('{"format": 1}')
    (tmp_path / "data").mkdir()
    (tmp_path / "data/test.en").write_text("of another corpus\n")
    _write_data(tmp_path, tmp_path / "data")
    lines = {path.name: path.read_text("utf-8").splitlines() for path in (tmp_path / "data").iterdir()}
    assert len(lines["test.en"]) == len(lines["test.de"]) == 150
    assert not set(lines["train.de"]) & {*lines["dev.de"], *lines["test.de"]}
