"""What `neureo train` decides by measuring, on synthetic languages."""

import json
import logging
import random
from itertools import product

import numpy as np
import pytest

from neureo.align.similarities import Similarities
from neureo.core.arrays import Ragged
from neureo.data.corpus import Corpus
from neureo.experiment import train as choices
from neureo.experiment.api import train
from neureo.experiment.stages import survey
from neureo.experiment.stages.survey import WordShares, word_survey
from neureo.text.sentence import Sentence

pytestmark = pytest.mark.slow

SYLLABLES = ["".join(letters) for letters in product("bdgklmnprstv", "aeiou")]
QUICK = {
    "waw_feature": False,
    "search.early_pruning": False,
    "tune.iterations": 1,
    "threads": 1,
    "features": {"operations": None, "class_lm": None, "learning": None},
}


def lexicon(size, seed):
    draw = random.Random(seed)
    return [tuple("".join(draw.sample(SYLLABLES, 3)) for _ in range(2)) for _ in range(size)]


def pairs(count, glue=" ", source_glue=" "):
    """Three stems, each with two endings. Glued on, those make too many forms for a small corpus."""
    draw, stems, endings = random.Random(0), lexicon(30, 1), lexicon(24, 2)
    sentences = [
        [(draw.choice(stems), draw.choice(endings[:12]), draw.choice(endings[12:])) for _ in range(3)]
        for _ in range(count)
    ]
    return [
        [" ".join(between.join(part[side] for part in word) for word in words) for words in sentences]
        for side, between in enumerate((source_glue, glue))
    ]


@pytest.fixture
def trained(tmp_path, caplog):
    """Trains, and gives the translator, its config and all that was said."""

    def trained(sides, **settings):
        files = [tmp_path / "text.xx", tmp_path / "text.yy"]
        for file, lines in zip(files, sides, strict=True):
            file.write_text("\n".join(lines))
        with caplog.at_level(logging.INFO, "neureo"):
            translator = train(*files, tmp_path / "model", **QUICK | settings)
        return translator, json.loads((tmp_path / "model" / "manifest.json").read_text())["config"], caplog.text

    return trained


def test_a_rich_target_gets_pieces_and_makes_new_forms(trained):
    source, target = pairs(620, glue="")
    translator, config, said = trained([source[:600], target[:600]])
    assert "Target words: pieces, since" in said and "Source words: whole, since" in said
    assert (config["target_text"]["tokenizer"], config["source_text"]["tokenizer"]) == ("sentencepiece", "auto")
    new_forms = set(" ".join(target[600:]).split()) - set(" ".join(target[:600]).split())
    assert len(new_forms & set(" ".join(translator.translate(source[600:])).split())) > len(new_forms) / 2


def test_the_users_whole_words_win_and_few_matches_choose_chrf(trained):
    _, config, said = trained(pairs(200, glue=""), **{"target_text.tokenizer": "auto"})
    assert "Target words" not in said and config["target_text"]["tokenizer"] == "auto"
    assert "Metric: chrF, since" in said and config["tune"]["metric"] == "chrf"


def test_plain_languages_need_no_trial_and_the_held_out_pairs_are_learned(trained):
    rare = lexicon(200, 3)  # each pair has a word of its own, which is one in 19
    sides = [[f"{text} {rare[n][side]} {text}" for n, text in enumerate(own)] for side, own in enumerate(pairs(200))]
    translator, config, said = trained(sides)
    assert "Trying" not in said and "Metric: BLEU, since" in said and config["tune"]["metric"] == "bleu"
    assert "The 20 held-out pairs go back" in said
    assert [
        word for (_, word), text in zip(rare, translator.translate(sides[0]), strict=True) if word not in text
    ] == []


@pytest.mark.parametrize("asked", [None, True])
def test_a_given_dev_set_is_learned_only_on_request(trained, tmp_path, asked):
    source, target = pairs(220)
    (tmp_path / "dev.tsv").write_text("".join(map("{} neu\t{} new\n".format, source[200:], target[200:])))
    settings = {"data.dev.file": tmp_path / "dev.tsv", "data.learn_dev": asked, "tune.iterations": 0}
    translator, _, said = trained([source[:200], target[:200]], **settings)
    assert ("new" in translator.translate([f"{source[0]} neu"])[0]) == ("dev set goes into" in said) == bool(asked)


@pytest.mark.parametrize("given", [{}, {"language_models": []}])
def test_a_corpus_in_two_spellings_is_translated_into_that_of_dev(trained, tmp_path, given):
    source, target = pairs(350)
    old = [line.translate(str.maketrans("aeiou", "äëïöü")) for line in target[:150]]
    (tmp_path / "dev.tsv").write_text("".join(map("{}\t{}\n".format, source[300:340], target[300:340])))
    settings = {"data.dev.file": tmp_path / "dev.tsv", "tune.metric": "chrf", **given}
    translator, _, said = trained([source[:300], old + target[150:300]], **settings)
    assert ("Language models: two" in said) == ("LM1" in translator.weights) == (not given)
    in_new_spelling = np.mean([word.isascii() for line in translator.translate(source[340:]) for word in line.split()])
    assert (in_new_spelling > 0.95) == (not given)


def test_a_large_corpus_has_its_compounds_split_and_is_built_once(trained, monkeypatch):
    monkeypatch.setattr(choices, "_MOST_TRIAL_WORDS", 100)
    sides = [plain + glued for plain, glued in zip(pairs(200), pairs(400, "", ""), strict=True)]
    _, config, said = trained(sides, **{"data.dev_size": 10, "tune.metric": "chrf"})
    assert config["source_text"]["split"] == "compounds" and "Source words: split compounds, since" in said
    assert "Target words: whole" in said and "Metric" not in said and config["tune"]["metric"] == "chrf"
    assert said.count("Preparing the training text") == said.count("Building the phrase table") == 1


@pytest.mark.parametrize(
    ("repeated", "given", "said", "expected"),
    [
        (0, {}, "Tables: pruned, since 0.0%", (True, 4, 8, (0, 0, 0, 1))),
        (2, {}, "Tables: whole, since 10.0%", (None, 2, 8, None)),
        (0, {"phrases.prune": False}, "", (False, 2, None, None)),
    ],
)
def test_tables_are_pruned_unless_dev_repeats_the_corpus(
    trained, tmp_path, monkeypatch, repeated, given, said, expected
):
    class Planned(Exception):
        pass

    def stop(self):
        raise Planned(self.plan.settings)

    monkeypatch.setattr(choices.Choices, "choose_metric", stop)
    monkeypatch.setattr(choices, "_LEAST_PRUNED_WORDS", 100)
    monkeypatch.setattr(choices, "status", (lines := []).append)
    source, target = pairs(120)
    dev = [*range(100, 119 - repeated), *range(repeated), 119]  # the last is in the corpus twice, and survives pruning
    (tmp_path / "dev.tsv").write_text("".join(f"{source[n]}\t{target[n]}\n" for n in dev))
    with pytest.raises(Planned) as planned:
        trained(
            [side[:100] + side[119:] * 2 for side in (source, target)],
            **{"data.dev.file": tmp_path / "dev.tsv"} | given,
        )
    phrases, lm = planned.value.args[0].phrases, planned.value.args[0].lm
    assert (phrases.prune, phrases.longest_single, phrases.bits, lm.prune) == expected
    assert [line[: len(said)] for line in lines if line.startswith("Tables")] == [said] * bool(said)


def test_pieces_on_both_sides_get_a_warning(trained):
    sides = {f"{side}_text.tokenizer": "sentencepiece" for side in ("source", "target")}
    assert "Pieces on both sides" in trained(pairs(50), **sides, **{"tune.iterations": 0})[2]


@pytest.mark.parametrize("knows_the_languages", [True, False])
def test_the_encoder_is_kept_only_if_it_confirms_the_links(tmp_path, monkeypatch, knows_the_languages):
    def compare_words(source, target, *_, **__):
        cells = [
            np.eye(9) if knows_the_languages else np.random.default_rng(n).random((9, 9)) for n in range(len(source))
        ]
        return Similarities(np.arange(len(source)), Ragged.from_rows([own.ravel() for own in cells], np.float16))

    class Planned(Exception):
        pass

    def stop(self):
        raise Planned(self.plan.settings.align.encoder)

    (encoder := tmp_path / "encoder").mkdir()
    monkeypatch.setattr(choices, "ENCODER", str(encoder))
    monkeypatch.setattr(choices, "find_spec", bool)
    monkeypatch.setattr(survey, "compare_words", compare_words)
    monkeypatch.setattr(choices.Choices, "choose_metric", stop)
    (tmp_path / "text.tsv").write_text("".join(map("{}\t{}\n".format, *pairs(200))))
    with pytest.raises(Planned) as planned:
        train(tmp_path / "text.tsv", None, tmp_path / "model", preset="best")
    assert planned.value.args == (str(encoder) if knows_the_languages else None,)
    with pytest.raises(Planned, match="encoder"):
        train(tmp_path / "text.tsv", None, tmp_path / "model", preset="best", align={"encoder": str(encoder)})


def test_the_survey_counts_words_without_case_or_punctuation_and_skips_unspaced_text(tmp_path):
    for name, source in (("train", ["Haus, Garten."] * 3), ("dev", ["(haus) Hausgarten 12 neu garten!"])):
        Corpus([Sentence(line.split()) for line in source], [["これは家です"]] * len(source)).save(tmp_path / name)
    word_survey(tmp_path, tmp_path / "train", tmp_path / "dev", is_held_out=False)
    assert WordShares.load(tmp_path) == [WordShares(unseen=0.5, compounds=0.25), None]


def test_the_joint_model_is_tuned_with_a_wide_pass_on_a_dev_set_that_stays_unseen(trained, tmp_path):
    source, target = pairs(320)
    (tmp_path / "dev.tsv").write_text("".join(map("{}\t{}\n".format, source[200:], target[200:])))
    waw = {"encoder": {"width": 16, "layers": 1}, "joint": {"width": 8, "word_size": 8}, "epochs": 1}
    settings = {
        "data.dev.file": tmp_path / "dev.tsv",
        "align.encoder": None,
        "tune": {"iterations": 2, "nbest": 5},
    }
    translator, config, said = trained([source[:200], target[:200]], preset="best", waw=waw, **settings)
    assert "Tuning, pass 3" in said and "count models" not in said and config["waw"]["schedule"] == "measured"
    assert translator.search.stand_ins
