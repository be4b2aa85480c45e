"""Likely names are copied whole, in a synthetic language that capitalises its nouns and joins them into compounds."""

import random

import pytest

import neureo
from neureo.core.errors import InputError
from neureo.features.counterparts.names import NameModel

pytestmark = pytest.mark.slow

NOUNS = {"Garten": "garden", "Turm": "tower", "Wasser": "water", "Stein": "stone", "Feld": "field", "Berg": "hill"}


def pairs():
    rng = random.Random(0)
    for _ in range(300):
        noun, other = rng.sample([*NOUNS], 2)
        name = "".join(rng.choices("bdklmnaeiou", k=7)).capitalize()
        yield f"Wir sehen den {noun} am {other}.", f"We see the {NOUNS[noun]} at the {NOUNS[other]}."
        yield f"Wir sehen Herrn {name} am {noun}.", f"We see Mr {name} at the {NOUNS[noun]}."
        yield f"Am {noun}.", f"At the {NOUNS[noun]}."
        yield f"Wir sehen den {other}", f"We see the {NOUNS[other]}"
        yield from [(noun, NOUNS[noun]), (f"Herrn {name}", f"Mr {name}"), ("wir", "we"), ("sehen", "see")]
    for noun in list(NOUNS)[:3]:
        for other in list(NOUNS)[3:]:
            yield f"Wir sehen den {noun}{other.lower()}.", f"We see the {NOUNS[noun]} {NOUNS[other]}."


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("names") / "model"
    small = {"features": dict.fromkeys(["operations", "class_lm", "low_counts", "learning"]), "tune": None}
    small |= {"waw_feature": False, "search": {"early_pruning": False}, "lm": {"order": 3}, "threads": 1}
    text = {"languages": {"source": "de", "target": "en"}, "source_text": {"split": "compounds"}}
    neureo.train(*zip(*pairs(), strict=True), folder, **small, **text, clean={"check_pairs": False})
    return folder


def test_a_compound_is_translated_as_a_noun_and_copied_as_a_name(folder):
    lines = ["Wir sehen den Steingarten am Turm.", "Wir sehen Herrn Steingarten am Turm."]
    expected = ["We see the stone garden at the tower.", "We see Mr Steingarten at the tower."]
    assert neureo.load(folder, threads=1, distortion_limit=0).translate(lines) == expected


def test_a_glossary_wins_over_the_copy(folder):
    translator = neureo.load(folder, threads=1, distortion_limit=0, glossary={"Steingarten": "Rockery"})
    assert translator.translate(["Wir sehen Herrn Steingarten am Turm."]) == ["We see Mr Rockery at the tower."]


def test_an_untuned_model_gives_no_confidence(folder):
    assert neureo.load(folder, threads=1).nbest(["Wir sehen den Turm."], 1)[0][0].confidence is None


def test_a_file_of_something_else_is_refused(tmp_path):
    (tmp_path / "names.json").write_text('{"weights": []}')
    with pytest.raises(InputError, match="holds no model of names"):
        NameModel.load(tmp_path / "names.json")
