"""Model directories of format version 1, trained on 25 synthetic pairs. They are never regenerated."""

from pathlib import Path

import pytest

import neureo
from neureo.text.sentence import Sentence

MODELS = Path(__file__).parent / "version1"
LONG = "nosi al zare medu maki al temi tune al sidu ruke tune al roke et luka rona ."


def test_it_translates_as_it_did():
    translator = neureo.load(MODELS / "logistic", device="cpu")
    assert translator.translate(["Zesa al muke maki al sidu et dome zozu.", "Zete al mino lumi et seka."]) == [
        "the judge near the garden lost the former dome.",
        "the large physician accepted the picture.",
    ]
    (best,) = translator.decode(translator.prepare([Sentence(["zete", "al", "mino", "lumi", "et", "seka", "."])]))
    assert best.scores[0] == pytest.approx(-0.910014, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "first_steps"),
    [
        ("logistic", [-0.888742, -0.300075, -2.927460]),
        ("embedding", [-0.883195, -1.081000, -3.759769]),
        ("contextual", [-1.028044, -1.090259, -1.169671]),
    ],
)
def test_each_waw_model_scores_as_it_did(name, first_steps):
    (scores,) = neureo.load(MODELS / name, device="cpu").model.waw.pair_scores([Sentence(LONG.split())], 5)
    assert scores[0, :3] == pytest.approx(first_steps, abs=1e-4)
