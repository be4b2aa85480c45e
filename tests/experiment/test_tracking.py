"""One small run on synthetic raw text: its loggers' runs, its seeds, and its preordered output."""

import csv
import json
import random

import pytest
import yaml

import neureo

pytestmark = pytest.mark.slow

VERBS = {"gekauft": "bought", "verkauft": "sold", "verloren": "lost"}
PEOPLE = {"Der Koch": "The cook", "Das Kind": "The child", "Der Gast": "The guest"}
CONFIG = {
    "data": {split: {"source": f"{split}.de", "target": f"{split}.en"} for split in ("train", "dev", "test")}
    | {"tokenized": False},
    "waw": {"epochs": 1, "min_count": 2, "batch_tokens": 100, "trainer": {"accelerator": "cpu"}},
    "systems": {
        "mt": {"waw_feature": True, "tune": {"iterations": 1, "nbest": 5}},
        "order": {"task": "preorder", "grid": {"waw.epochs": [1, 2]}},
        "rank": {"task": "rank", "seeds": [1, 2], "repeat_training": True},
    },
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    pytest.importorskip("tensorboard")
    folder, rng = tmp_path_factory.mktemp("tracked"), random.Random(0)
    for split, count in {"train": 80, "dev": 6, "test": 6}.items():
        rows = [(rng.choice([*PEOPLE]), rng.randint(100, 999), rng.choice([*VERBS])) for _ in range(count)]
        (folder / f"{split}.de").write_text("".join(f"{who} hat {n} Liter {verb}.\n" for who, n, verb in rows))
        english = (f"{PEOPLE[who]} has {VERBS[verb]} {n} litres.\n" for who, n, verb in rows)
        (folder / f"{split}.en").write_text("".join(english))
    (folder / "config.yaml").write_text(yaml.safe_dump(CONFIG))
    run(folder, {"waw.trainer.logger": "tensorboard", "waw.trainer.log_every_n_steps": 4})
    return folder


def run(folder, overrides, **options):
    return neureo.run(folder / "config.yaml", folder / "run", overrides, threads=1, **options)


def read_run(folder):
    """The hyperparameters and the curves in a run's event files."""
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
    from tensorboard.plugins.hparams import metadata

    events = EventAccumulator(str(folder)).Reload()
    content = events.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
    values = metadata.parse_session_start_info_plugin_data(content).hparams
    curves = {tag: [(each.step, each.value) for each in events.Scalars(tag)] for tag in events.Tags()["scalars"]}
    return {key: value.string_value or value.number_value for key, value in values.items()}, curves


def test_tensorboard_finds_named_runs_with_their_hyperparameters_and_steps(folder):
    logs = folder / "run/logs"
    assert {file.parent.relative_to(logs).as_posix() for file in folder.rglob("events.out.*")} == {
        *("mt/waw", "mt/tuning", "order,waw.epochs=1/waw", "order,waw.epochs=2/waw"),
        *("rank,seed=1/waw", "rank,seed=2/waw"),
    }
    values, curves = read_run(logs / "order,waw.epochs=2/waw")
    assert (values["waw.epochs"], values["waw.model"], values["waw.learning_rate"]) == (2, "logistic", 0.05)
    steps, losses = zip(*curves["loss"], strict=True)
    assert steps[:2] == (3, 7) and list(steps) == sorted(set(steps)) and losses[-1] < losses[0]
    assert [(step, pytest.approx(0.05)) for step in steps] == curves["learning_rate"]
    assert all(speed > 0 for _, speed in curves["words_per_second"])
    assert len(curves["dev_loss"]) == 2 and curves["dev_loss"][-1][0] == steps[-1]

    values, curves = read_run(logs / "mt/tuning")
    history = json.loads((folder / "run/systems/mt/tuning.json").read_text())["history"]
    assert values["tune.nbest"] == 5
    assert curves["tuning_bleu"] == [(step, pytest.approx(trial["bleu"])) for step, trial in enumerate(history)]


def test_a_shared_network_is_logged_under_each_name_as_it_was_while_it_trained(folder):
    live, copied = (read_run(folder / "run/logs" / name / "waw")[1] for name in ("mt", "order,waw.epochs=1"))
    assert {tag: sorted(set(points)) for tag, points in live.items()} == copied  # Lightning logs `epoch` twice


def test_seeds_repeat_the_training_on_request(folder):
    (first, one), (second, other) = (read_run(folder / f"run/logs/rank,seed={seed}/waw") for seed in (1, 2))
    assert (first["seed"], second["seed"]) == (1, 2) and one["loss"] != other["loss"]
    assert len(list(folder.glob("run/stages/waw-model-*"))) == 3
    seeds = json.loads((folder / "run/results.json").read_text())["systems"]["rank"]["seeds"]
    assert seeds["values"] == [1, 2] and [own["18"]["top1"] > 50 for own in seeds["waw"]] == [True, True]


def test_a_preordered_test_set_holds_the_users_numbers_and_no_class_words(folder):
    given, preordered = (
        path.read_text().splitlines() for path in (folder / "test.de", folder / "run/systems/order/test.txt")
    )
    assert [sorted(line.lower().split()) for line in preordered] == [
        sorted(line.lower().replace(".", " .").split()) for line in given
    ]


def test_another_logger_trains_nothing_again(folder, monkeypatch):
    monkeypatch.delattr("neureo.waw.training.job.train_waw")
    expected = read_run(folder / "run/logs/rank,seed=2/waw")[1]["loss"]
    monitor = {"class_path": "pytorch_lightning.callbacks.LearningRateMonitor"}
    run(folder, {"waw.trainer.logger": "csv", "waw.trainer.callbacks": [monitor]}, systems=["rank"])
    with (folder / "run/logs/rank,seed=2/waw/metrics.csv").open() as file:
        logged = [(int(row["step"]), pytest.approx(float(row["loss"]))) for row in csv.DictReader(file) if row["loss"]]
    assert expected == logged
