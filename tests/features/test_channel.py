"""The channel model, on a synthetic language in which a source word follows from its translation and its neighbour."""

import math
import random

import numpy as np
import pytest

from neureo.core.arrays import Ragged
from neureo.core.errors import InputError
from neureo.features.channel.recipe import Channel
from neureo.features.kinds import Host, Training
from neureo.lattice.graph import Edge, Lattice, lattice_from_edges
from neureo.moses.tables import read_moses_table
from neureo.search.decoder import Decoder
from neureo.search.problem.inputs import SearchInput, SearchModels
from neureo.search.settings import SearchSettings
from neureo.search.weights import Features
from neureo.text.sentence import Sentence
from tests.search.simulated_gpu import gpu  # noqa: F401

SETTINGS = Channel(width=32, epochs=8)
NOUNS = {"hund": ("der", "dog"), "katze": ("die", "cat"), "maus": ("die", "mouse"), "vogel": ("der", "bird")}
TABLE = """\
der ||| the ||| 1 ||| 0-0
die ||| the ||| 1 ||| 0-0
hund ||| dog ||| 1 ||| 0-0
hund ||| cat ||| 1 ||| 0-0
hund bellt ||| dog ||| 1 ||| 0-0
hund ja ||| dog ||| 1 ||| 0-0
bellt ||| barks ||| 1 ||| 0-0
ja ||| ||| 1 |||
es ruht ||| it sleeps ||| 1 ||| 0-0 1-1
es ruht ||| he sleeps ||| 1 ||| 0-0 1-1
x ||| it ||| 1 ||| 0-0
x ||| he ||| 1 ||| 0-0
ruht ||| sleeps ||| 1 ||| 0-0
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """`ja` is never translated, and names are copied."""
    rng, sources, targets = random.Random(0), [], []
    for noun, (article, meaning) in rng.choices([*NOUNS.items()], k=1500):
        name = ["".join(rng.choices("xyzqvw", k=6))] * (rng.random() < 0.3)
        verb, its = rng.choice([("bellt", "barks"), *((f"tut{n}", f"does{n}") for n in range(20))])
        sources.append(Sentence([article, noun, verb, *name, *["ja"] * (rng.random() < 0.3)]))
        targets.append(["the", meaning, its, *name])
    for verb, subject in [("ruht", "it"), ("döst", "he")] * 200:
        sources.append(Sentence([rng.choice(["es", "x"]), verb]))
        targets.append([subject, "sleeps"])
    links = Ragged.from_rows([[(at, at) for at in range(len(target))] for target in targets])
    folder = tmp_path_factory.mktemp("channel")
    SETTINGS.scorers()["Channel0"].fit(Training(sources, targets, links, 1), folder)
    (folder / "table").write_text(TABLE)
    return folder


def values(folder, *lattices, device="cpu", engine="compiled", name="Channel0"):
    """Return each input's translations, with their values."""
    table, scorers = read_moses_table(folder / "table", None), SETTINGS.scorers()
    for scorer in scorers.values():
        scorer.load(folder, Host(table, device=device))
    decoder = Decoder(SearchModels(table, [], scorers=scorers), SearchSettings(distortion_limit=0), engine, device)
    lists = decoder.decode(list(map(SearchInput, lattices)), Features.default(1, 0).with_scorers(scorers), 20, True)
    found = ([entries.translation(at) for at in range(len(entries))] for entries in lists)
    return [{" ".join(it.words): it.features[name][0] for it in entries} for entries in found]


def plain(line):
    return Lattice.from_sentence(Sentence(line.split()))


def test_a_wrong_word_and_a_dropped_word_cost_much(folder):
    (found,) = values(folder, plain("der hund bellt"))
    assert math.log(0.5) < found["the dog barks"] <= 0
    assert max(found["the cat barks"], found["the dog"]) < found["the dog barks"] - 2


def test_the_neighbours_of_a_source_word_count(folder):
    right, wrong = values(folder, plain("der hund"), plain("die hund"))
    assert right["the dog"] > wrong["the dog"] + 2


@pytest.mark.parametrize("engine", ["compiled", "batched"])
def test_the_state_adds_what_one_phrase_would_have_known(folder, engine):
    """`it sleeps` and `he sleeps` translate different verbs, in one phrase or in two. `ja` keeps the word before it."""
    whole, parts = (
        values(folder, plain("es ruht"), engine=engine)[0],
        [values(folder, plain(line), engine=engine, name="ChannelState0")[0] for line in ("x ruht", "x ja ruht")],
    )
    assert whole["it sleeps"] > whole["he sleeps"] + 2
    for gains in parts:
        assert gains["it sleeps"] >= 0 and gains["he sleeps"] < -2
    assert values(folder, plain("ruht"), engine=engine, name="ChannelState0") == [
        {"sleeps": pytest.approx(0, abs=1e-5)}
    ]


def test_a_copied_word_costs_little(folder):
    assert values(folder, plain("der hund bellt kalle"))[0]["the dog barks kalle"] > -2


def test_a_value_depends_on_no_other_input(folder):
    foreign = lattice_from_edges([Edge(0, 1, "der", 0), Edge(0, 1, "die", -1), Edge(1, 2, "hund", 0)])
    inputs = [plain("ja"), plain("der hund ja bellt"), plain(""), foreign, plain("die hund")]
    for together, lattice in zip(values(folder, *inputs), inputs, strict=True):
        assert together == pytest.approx(values(folder, lattice)[0], abs=1e-4)
        assert np.isfinite([*together.values()]).all()


@pytest.mark.parametrize("name", ["Channel0", "ChannelState0"])
def test_a_gpu_replays_its_steps_and_gives_the_values_of_the_cpu(folder, gpu, name, caplog):  # noqa: F811
    inputs = plain("der hund bellt x ruht"), plain("x ja ruht")
    on_gpu = values(folder, *inputs, device=gpu, engine="batched", name=name)
    assert on_gpu == [pytest.approx(its, abs=1e-3) for its in values(folder, *inputs, name=name)] and not caplog.text


def test_weights_of_another_size_are_refused(folder):
    with pytest.raises(InputError, match="does not fit"):
        Channel(width=8).scorers()["Channel0"].load(folder, Host(None))
