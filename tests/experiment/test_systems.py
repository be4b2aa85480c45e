"""Each kind of system that a config can name."""

import json
import shutil

import pytest

from neureo import load
from neureo.experiment import api
from neureo.lattice.settings import LatticeSettings


def lines(path):
    return path.read_text("utf-8").splitlines()


def stages(cache, kind):
    return set(cache.glob(f"{kind}-*"))


def test_a_systems_model_translates_as_the_run_did_wherever_it_is_moved(demo_run, tmp_path):
    model = shutil.copytree(demo_run / "systems/waw-pruned/model", tmp_path / "model")
    output = load(model).translate(lines(demo_run / "data/test.de"), tokenized=True)
    assert output == lines(demo_run / "systems/waw-pruned/test.txt")
    assert str(demo_run) not in (model / "manifest.json").read_text()


def test_systems_share_stages_and_a_second_run_redoes_only_what_changed(demo_run, run, cache):
    assert [len(stages(demo_run / "stages", kind)) for kind in ("phrase-table", "language-model", "waw-model")] == [
        1
    ] * 3
    before = stages(cache, "[!.]*")
    run("baseline: {}")
    assert stages(cache, "[!.]*") == before
    run("baseline: {lm.order: 2, tune: null}")
    assert {path.name.rpartition("-")[0] for path in stages(cache, "[!.]*") - before} == {
        "language-model",
        "model",
        "translated",
    }


def test_weights_come_from_an_earlier_system_unless_they_are_given(run):
    systems = run("a: {}, b: {weights_from: a, tune: null, waw_feature: true, weights: {LM0: 0.5}}")["systems"]
    assert systems["b"]["weights"].pop("WaW0")[0] > 0
    assert systems["b"]["weights"] == systems["a"]["weights"] | {"LM0": [0.5]}


def test_seeds_repeat_only_tuning_and_each_hands_on_its_own_weights(run, cache):
    before = stages(cache, "[!.]*")
    systems = run(
        "a: {}, heir: {weights_from: a, tune: null}, untuned: {tune: null}, last: {seeds: 9}",
        "seeds=[7, 8, 9]",
        "tune={iterations: 1}",
    )["systems"]
    assert {path.name.rpartition("-")[0] for path in stages(cache, "[!.]*") - before} <= {
        "tuned",
        "model",
        "translated",
    }
    seeds, scores = systems["a"]["seeds"], systems["a"]["seeds"]["scores"]["bleu"]
    assert seeds["values"] == [7, 8, 9] and seeds["dev"][2] == systems["last"]["dev"]
    assert len({str(dev) for dev in seeds["dev"]}) > 1 and seeds["mean"]["bleu"] == pytest.approx(sum(scores) / 3)
    assert [scores[0], scores[2]] == [systems["a"]["bleu"], systems["last"]["bleu"]]
    assert systems["heir"]["seeds"]["scores"]["bleu"] == scores
    assert "values" not in systems["untuned"].get("seeds", {})


def test_a_run_from_python_gives_what_results_json_holds(corpus, cache, tmp_path):
    overrides = {"tune": None, "lm": {"order": 2}, "data.monolingual": (corpus / "dev.en",)}
    results = api.run("demo", str(tmp_path / "run"), overrides, cache, systems=["baseline"], threads=1)
    assert results == json.loads((tmp_path / "run/results.json").read_text())
    ((name, system),) = results["systems"].items()
    assert name == "baseline" and system["bleu"] > 0 and "dev" not in system
    assert system["settings"]["lm"]["order"] == 2 and system["settings"]["data"]["monolingual"] == ["dev.en"]


@pytest.mark.parametrize("tuning", ["all", "best"])
def test_a_grid_is_chosen_on_dev(run, corpus, cache, tmp_path, tuning):
    # The test references want the source order, so only dev can speak for the long limit.
    words = [line.split() for line in lines(corpus / "test.en")]
    orders = [[int(link.split("-")[1]) for link in line.split()] for line in lines(corpus / "test.links")]
    (corpus / "test.en").write_text(
        "".join(" ".join(map(row.__getitem__, order)) + "\n" for row, order in zip(words, orders, strict=True))
    )
    before, seed = stages(cache, "tuned"), len(tuning)
    grid = f"grid: {{search.distortion_limit: [0, 18, 2]}}, grid_tuning: {tuning}, seed: {seed}, tune.iterations: 0"
    points = run(f"a: {{{grid}}}")["systems"]["a"]["grid"]
    assert [point["chosen"] for point in points] == [False, True, False]
    assert [[step["bleu"] for step in point["tuning"]] for point in points] == [
        [pytest.approx(point["scores"]["bleu"])] * (tuning == "all") for point in points
    ]
    assert points[1]["scores"]["bleu"] == max(point["scores"]["bleu"] for point in points)
    assert load(tmp_path / "run/systems/a/model").search.distortion_limit == 18
    assert len(stages(cache, "tuned") - before) == {"all": 3, "best": 1}[tuning]


def test_a_system_may_only_preorder_or_only_rank(run, corpus, tmp_path):
    systems = run("order: {task: preorder}, rank: {task: rank}")["systems"]
    assert systems["order"]["tau"] > 95 and systems["order"]["fuzzy"] > 90 and "bleu" not in systems["order"]
    reordered, source = lines(tmp_path / "run/systems/order/test.txt"), lines(corpus / "test.de")
    assert reordered != source and [sorted(line.split()) for line in reordered] == [
        sorted(line.split()) for line in source
    ]
    assert load(tmp_path / "run/systems/order/model").preorder(source, tokenized=True) == reordered
    assert systems["rank"]["waw"]["18"]["top1"] > 95


def test_reordering_before_search_lets_a_monotone_decoder_move_the_verb(run):
    systems = run(
        "monotone: {}, preordered: {preorder: {}}, realigned: {preorder: {}, realign: true, waw_feature: true},"
        "rules: {lattice: {method: pos-rules, training: both, rules.kinds: [short, left-all]}},"
        "oracle: {lattice: {method: verb-chunks, input: oracle}}",
        "tune=null",
        "search.distortion_limit=0",
    )["systems"]
    monotone = systems.pop("monotone")
    assert systems.pop("oracle")["krs_v"] > monotone["krs_v"] + 5  # verb chunks only move right
    assert all(system["krs_v"] > monotone["krs_v"] + 20 for system in systems.values()), systems
    assert systems["rules"]["lattice"]["edges"] > systems["rules"]["lattice"]["words"]


def test_moves_of_verbs_start_at_a_high_price_whatever_weighs_them(run):
    systems = run(
        "fixed: {lattice: {method: verb-chunks, training: plain}},"
        "weighed: {lattice: {method: verb-chunks, training: plain, weights: waw}}, orders: {lattice: {method: waw}}",
        "tune=null",
    )["systems"]
    prices = {name: system["weights"]["InputFeature0"] for name, system in systems.items()}
    assert prices == {"fixed": [0.3], "weighed": [0.3], "orders": [0.05]}
    assert LatticeSettings(method="subjects", weights="waw").start_weights == {"InputFeature0": [0.3]}


def test_guessed_tags_replace_those_of_the_test_set(run, corpus):
    wrong = "".join(" ".join("NN" for _ in line.split()) + "\n" for line in lines(corpus / "test.tags"))
    (corpus / "test.tags").write_text(wrong)
    systems = run("given: {}, guessed: {guess_tags: true}", "task=rank")["systems"]
    assert systems["guessed"]["waw"]["18"]["top1"] > 95 > systems["given"]["waw"]["18"]["top1"]


def test_several_references_and_corpora_and_monolingual_text_all_count(run, corpus, tmp_path):
    plain = run("a: {tune: null}")["systems"]["a"]
    train = "{source: train.de, target: train.en, links: train.links, tags: train.tags}"
    own = shutil.copy(tmp_path / "run/systems/a/test.txt", corpus)
    systems = run(
        f"two: {{data.test.target: [test.en, '{own}'], data.test.links: null}},"
        f"more: {{data.train: [{train}, {train.replace('train', 'dev')}], data.monolingual: test.en}}",
        "tune=null",
    )["systems"]
    assert systems["two"]["bleu"] == pytest.approx(100)
    assert systems["more"]["training_pairs"]["kept"] == 3080 and not systems["more"]["p_values"]
    assert systems["more"]["bleu"] > plain["bleu"]


def test_results_are_written_even_if_the_report_cannot_be_drawn(run, tmp_path, monkeypatch):
    monkeypatch.setattr("neureo.experiment.run.write_report", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run("baseline: {}")
    assert json.loads((tmp_path / "run/results.json").read_text())["systems"]["baseline"]["bleu"] > 0
