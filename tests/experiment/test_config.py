import re
from pathlib import Path

import pytest

from neureo.core.errors import InputError, NeureoError
from neureo.experiment.config import load_experiment
from scripts.config_reference import PAGE, reference

ROOT = Path(__file__).parents[2]
RUN_CONFIGS = [path for path in sorted((ROOT / "configs").glob("*.yaml")) if "neureo run configs/" in path.read_text()]
DATA = "data.train: {source: a.de, target: a.en}\n"


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides):
        (tmp_path / "config.yaml").write_text(text)
        return load_experiment(tmp_path / "config.yaml", overrides)

    return load


def test_a_system_beats_the_command_line_which_beats_the_file(load, caplog):
    text = DATA + "search: {beam: 1, table_limit: 2}\nsystems:\n  plain:\n  own: {search.beam: 3}\n"
    systems = load(text, "search.beam=4", "systems.own.search.table_limit=5").systems
    searches = {name: points[0].settings.search for name, points in systems.items()}
    assert {name: (its.beam, its.table_limit) for name, its in searches.items()} == {"plain": (4, 2), "own": (3, 5)}
    assert "set systems.own.search.beam" in caplog.text


def test_a_grid_has_every_combination(load):
    points = load(DATA + "grid: {search.beam: [1, 2], preorder: [null, {beam: 3}]}").systems["baseline"]
    found = [(settings.search.beam, settings.preorder and settings.preorder.beam) for _, settings in points]
    assert found == [(1, None), (1, 3), (2, None), (2, 3)]
    assert points[1].values == {"search.beam": 1, "preorder": {"beam": 3}}


def test_paths_are_relative_to_where_they_were_written(load, tmp_path, monkeypatch):
    monkeypatch.setenv("CORPORA", "../corpora")
    monkeypatch.setenv("HOME", "/home/someone")
    text = 'data.train: {source: a.de, target: ~/a.en, links: "${CORPORA}/a.links"}'
    corpus = load(text, "data.train.tags=a.tags").systems["baseline"][0].settings.data.train[0]
    found = [corpus.source, corpus.target, corpus.links, corpus.tags]
    assert found == [tmp_path / "a.de", Path("/home/someone/a.en"), Path("../corpora/a.links"), Path("a.tags")]


def test_languages_come_from_the_setting_or_the_ending(load):
    assert load(DATA + "languages: {target: no}").systems["baseline"][0].settings.language_codes == ("de", "no")


def test_choosing_a_system_brings_those_it_takes_weights_from(load):
    experiment = load(DATA + "systems: {a: {}, b: {}, c: {weights_from: b}, d: {weights_from: c}}").only(["d"])
    assert (list(experiment.systems), experiment.baseline) == (["b", "c", "d"], "b")
    with pytest.raises(NeureoError, match="no system 'e'"):
        experiment.only(["e"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("serach: {beam: 1}", "Did you mean `search`"),
        ("system: {a: {}}", "Did you mean `systems`"),
        ("systems: {a: {search.distorsion_limit: 1}}", "Did you mean `search.distortion_limit`"),
        ("systems: {a: {beam: 1}}", "Did you mean `search.beam`"),
        ("grid: {search.beam: [1, 0]}", "`search.beam` cannot be 0"),
        ("grid: {search.beam: 1}", "a list of values"),
        ("systems: {a/b: {}}", "cannot name a system's folder"),
        ("systems: {a: {}, A: {}}", "more than case"),
        ("systems: [a, b]", "not a section"),
        ("systems: {a: {baseline: a}}", "belongs to the whole run"),
        ("systems: {a: {weights_from: b}, b: {}}", "an earlier system"),
        ("baseline: other", "no system `other`"),
        ("data.monolingual: $NO_SUCH_VARIABLE/a.en", "NO_SUCH_VARIABLE, which is not set"),
        ("data.test: {source: b.de, target: [b.en, c.en], links: b.links}", "links for each reference"),
    ],
)
def test_a_fault_names_its_line(load, text, words):
    with pytest.raises(InputError, match=re.escape(words)) as caught:
        load(DATA + text)
    assert caught.value.line == 2


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["rewrite=np"], "as a *.conllu file"),
        (["lattice.method=verb-chunks"], "need tags"),
        (["lattice.method=waw", "preorder={}"], "Choose one of"),
        (["data.tokenized=false", "data.train.links=a.links"], "belong to tokens"),
        (["data.train=[{file: a.tsv}, {file: b.tsv, tags: b.tags}]"], "the same kinds of annotation"),
    ],
)
def test_settings_that_do_not_fit_together_are_refused(load, overrides, words):
    with pytest.raises(NeureoError, match=re.escape(words)):
        load(DATA, *overrides)


@pytest.mark.parametrize("config", RUN_CONFIGS, ids=lambda path: path.name)
def test_the_projects_configs_are_valid(config, monkeypatch):
    monkeypatch.setenv("NEUREO_DATA", "data")
    assert all(points[0].settings.data.test for points in load_experiment(config).systems.values())


def test_the_reference_is_in_step_with_the_settings():
    page = PAGE.read_text("utf-8")
    assert page == reference(), "run: python scripts/config_reference.py"
