"""`learn` and `save`, on a small raw model of the synthetic language."""

import json
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.testing import CliRunner

import neureo
from neureo.cli.main import app
from neureo.errors import InputError, NeureoError
from neureo.experiment.synthetic import write_corpus
from neureo.features.learned.feature import LEARNED, LearnedPhrases
from neureo.model import directory

SOURCE, TARGET = "Der Lehrer wird den Zwirbel sehen.", "The teacher will see the gizmo."
SIMILAR, SIMILAR_TARGET = "Der König kann den Zwirbel finden.", "The king can find the gizmo."
PLAIN = "Der Richter muss den Brief lesen."
STORED = {"Der Maler hat 12 Briefe gelesen.": "Twelve? No: 12 letters, the PAINTER read."}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("learning")
    write_corpus(folder)
    for ending, own in (("de", STORED), ("en", STORED.values())):
        lines = (folder / f"train.{ending}").read_text().splitlines()[:600]
        raw = [line[0].upper() + line[1:].replace(" .", ".").replace(" ,", ",") for line in lines]
        (folder / f"raw.{ending}").write_text("".join(f"{line}\n" for line in [*raw, *own]))
    features = {"operations": None, "class_lm": None, "low_counts": None, "learning": {}}
    small = {"features": features, "waw_feature": False, "search": {"early_pruning": False}, "lm": {"order": 3}}
    neureo.train(folder / "raw.de", folder / "raw.en", folder / "model", threads=1, tune={"iterations": 1}, **small)
    return folder / "model"


@pytest.fixture
def model(trained, tmp_path):
    return shutil.copytree(trained, tmp_path / "model")


@pytest.fixture
def translator(model):
    return neureo.load(model, threads=1)


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_a_correction_comes_back_and_its_words_serve_other_sentences(translator):
    before = translator.translate([SIMILAR, PLAIN])
    translator.learn([SOURCE], [TARGET])
    assert "Zwirbel" in before[0]
    assert translator.translate([SOURCE, SIMILAR, PLAIN]) == [TARGET, SIMILAR_TARGET, before[1]]


def test_the_latest_correction_wins_letter_for_letter(translator):
    translator.learn([SOURCE, SOURCE, ""], [TARGET, TARGET, ""])
    translator.learn([f"{SOURCE}\n"], ["the  Teacher  will see the doodad !\n"])
    assert translator.translate([SOURCE]) == ["the  Teacher  will see the doodad !"]


def test_training_sentences_come_back_but_not_in_experiments(translator):
    ((source, target),) = STORED.items()
    assert translator.translate([source, source.replace("12", "7")]) == [target, target.replace("12", "7")]
    ((searched,),) = translator.searched([translator.frontend.sentence(source.replace("12", "7"), False)], False)
    assert searched.derivation.features["LM0"] != [0]


def test_a_recalled_sentence_has_spans_and_takes_tags(translator):
    translator.learn([SOURCE], [TARGET])
    ((found,),) = translator.nbest([SOURCE], 3)
    assert ("Zwirbel", "gizmo") in {(SOURCE[slice(*a)], TARGET[slice(*b)]) for a, b in found.spans}
    tagged = SOURCE.replace("Zwirbel", "<b>Zwirbel</b>").replace(".", "!")
    assert translator.translate([tagged]) == ["The teacher will see the <b>gizmo</b>!"]


def test_a_glossary_wins_over_memory(model):
    translator = neureo.load(model, glossary={"Zwirbel": "widget"})
    translator.learn([SOURCE], [TARGET])
    (output,) = translator.translate([SOURCE])
    assert "widget" in output and "gizmo" not in output


def test_training_tunes_the_weights_of_learned_phrases(translator):
    tuned, start = translator.weights[LEARNED], LearnedPhrases.start_weights
    assert [weight / tuned[2] for weight in tuned] != pytest.approx([weight / start[2] for weight in start], abs=1e-3)


@pytest.mark.parametrize(
    ("sources", "targets", "message"),
    [
        ([SOURCE, PLAIN], [TARGET], "Pair 2: has no target"),
        ([SOURCE, PLAIN], [TARGET, " "], "Pair 2: has an empty target"),
        ([SOURCE, None], [TARGET, "x"], "Pair 2: has the source None"),
        ([SOURCE, PLAIN], [TARGET, "x\ny"], "Pair 2: has several lines"),
        ([SOURCE, PLAIN], [TARGET, "x " * 5000], "Pair 2: has 5,000 tokens"),
    ],
)
def test_a_bad_pair_is_named_and_nothing_is_learned(translator, sources, targets, message):
    with pytest.raises(NeureoError, match=message):
        translator.learn(sources, targets)
    assert translator.translate([SOURCE]) != [TARGET]


def test_threads_translate_while_pairs_are_learned(translator):
    names = [f"Zwirbel{letter}{other}" for letter in "abcdef" for other in "abcdefgh"]

    def teach_and_check(name):
        translator.learn([SOURCE.replace("Zwirbel", name)], [TARGET.replace("gizmo", name[-2:] + "thing")])
        return translator.translate([SIMILAR.replace("Zwirbel", name), PLAIN])[0]

    with ThreadPoolExecutor(4) as pool:
        outputs = list(pool.map(teach_and_check, names))
    assert outputs == [SIMILAR_TARGET.replace("gizmo", name[-2:] + "thing") for name in names]


def test_what_was_learned_survives_saving_and_pickling(translator, model, tmp_path):
    translator.learn([SOURCE], [TARGET])
    translator.save(tmp_path / "new")
    assert neureo.load(model).translate([SOURCE]) != [TARGET]
    translator.learn([PLAIN], ["Plain."])
    copy = pickle.loads(pickle.dumps(translator))
    translator.save(tmp_path / "new")
    shutil.rmtree(model)
    for other in (copy, neureo.load(tmp_path / "new")):
        assert other.translate([SOURCE, PLAIN]) == [TARGET, "Plain."]
        assert other.nbest([SIMILAR], 5) == translator.nbest([SIMILAR], 5)


def test_a_failed_save_leaves_the_model_whole(translator, model, monkeypatch):
    translator.learn([SOURCE], [TARGET])
    monkeypatch.setattr(directory, "write_manifest", lambda *_: (_ for _ in ()).throw(OSError("No space left")))
    with pytest.raises(OSError, match="No space"):
        translator.save(model)
    assert neureo.load(model).translate([SOURCE]) != [TARGET]
    assert [path.name for path in model.parent.iterdir()] == ["model"]


def test_saving_does_not_undo_what_another_has_saved(translator, model):
    other = neureo.load(model)
    other.learn([SOURCE], [TARGET])
    other.save(model)
    with pytest.raises(InputError, match="has changed since it was loaded"):
        translator.save(model)


def test_the_command_takes_two_files_or_one(model, tmp_path):
    (tmp_path / "new.de").write_text(f"{SOURCE}\n\nAllein\n")
    (tmp_path / "new.en").write_text(f"{TARGET}\n\n\n")
    (tmp_path / "more.jsonl").write_text(json.dumps({"translation": {"de": PLAIN, "en": "Plain."}}) + "\n")
    command("learn", model, tmp_path / "new.de", tmp_path / "new.en", "--out", tmp_path / "new")
    command("learn", tmp_path / "new", tmp_path / "more.jsonl")
    assert neureo.load(tmp_path / "new").translate([SOURCE, PLAIN]) == [TARGET, "Plain."]
    assert neureo.load(model).translate([SOURCE]) != [TARGET]
    (tmp_path / "long.tsv").write_text(f"a\tb\n{'x ' * 5000}\ty\n")
    with pytest.raises(InputError, match=r"long\.tsv.*2.*5,000 tokens"):
        command("learn", model, tmp_path / "long.tsv")


def test_a_model_without_an_aligner_says_so(model_folder):
    with pytest.raises(NeureoError, match="has no aligner, so it cannot learn"):
        neureo.load(model_folder).learn(["das haus"], ["the house"])
