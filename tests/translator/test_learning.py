"""`learn` and `save`, on a small raw model of the synthetic language."""

import json
import pickle
import random
import shutil
import stat
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from typer.testing import CliRunner

import neureo
from neureo.cli.main import app
from neureo.core.errors import InputError, NeureoError
from neureo.experiment.report.explanation import explain_sentence
from neureo.features import SentenceScore
from neureo.features.adaptation import LEARNED, LearnedPhrases
from neureo.translator import directory
from neureo.translator.frontend import Frontend
from neureo.translator.memory import Correction
from neureo.translator.near_matches import adapted
from neureo.translator.translator import Translator
from neureo.waw.settings import PreorderSettings
from tests.translator.raw_model import STORED

SOURCE, TARGET = "Der Lehrer wird den Zwirbel sehen.", "The teacher will see the gizmo."
SIMILAR, SIMILAR_TARGET = "Der König kann den Zwirbel finden.", "The king can find the gizmo."
PLAIN = "Der Richter muss den Brief lesen."


@pytest.fixture
def model(raw_model, tmp_path):
    return shutil.copytree(raw_model, tmp_path / "model")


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


def test_a_correction_keeps_its_line_breaks_and_takes_the_margins_of_the_input(translator):
    translator.learn([f" {SOURCE}\n{PLAIN}\n", SIMILAR], [" One.\nTwo.\n", "Three\nfour."])
    lines = [f"\t{SOURCE}\n{PLAIN}\n\n", f"{SIMILAR} ", f"{SOURCE} {PLAIN}"]
    found = [best for (best,) in translator.nbest(lines, 1)]
    assert [best.text for best in found if best.recalled] == ["\tOne.\nTwo.\n\n", "Three four. "]
    with pytest.raises(NeureoError, match="Pair 1: has several lines"):
        translator.learn(["a\nb"], ["c"], tokenized=True)


def test_the_training_pairs_that_were_kept_come_back_but_not_in_experiments(translator):
    source = next(iter(STORED))
    found = [best for (best,) in translator.nbest([*STORED, source.replace("12", "7")], 1)]
    assert found[0].text == STORED[source]
    assert [best.recalled for best in found] == [True, True, False, False, False]
    ((searched,),) = translator.searched([translator.frontend.sentence(source, False)], False)
    assert searched.derivation.features["LM0"] != [0]


def test_translate_says_what_it_recalled(model, tmp_path, neureo):
    (tmp_path / "in").write_text(f"{next(iter(STORED))}\n{SOURCE}\n")
    result = neureo("translate", model, "-i", tmp_path / "in", "--output-format", "jsonl")
    assert [json.loads(line)["recalled"] for line in result.stdout.splitlines()] == [True, False]
    assert "1 of 2 lines were recalled" in result.stderr


def test_a_recalled_sentence_has_spans(translator):
    translator.learn([SOURCE], [TARGET])
    ((found,),) = translator.nbest([SOURCE], 3)
    assert ("Zwirbel", "gizmo") in {(SOURCE[slice(*a)], TARGET[slice(*b)]) for a, b in found.spans}


@pytest.mark.parametrize(
    ("source", "target", "line", "expected"),
    [
        (
            "Der Richter hat 3 Briefe gelesen.",
            "The king saw 3 books.",
            "Der Richter hat 14 Briefe gelesen.",
            "The king saw 14 books.",
        ),
        (
            "Der Richter muss Anna sehen.",
            "Anna will find the king.",
            "Der Richter muss Olga sehen.",
            "Olga will find the king.",
        ),
        (PLAIN, "The letter must read the judge.", PLAIN.replace(".", "!"), "The letter must read the judge!"),
        (PLAIN, "The letter must read the judge.", PLAIN[:-1], "The letter must read the judge"),
        ("Gib 200 oder 500 mg.", "Not 500 but 200 mg.", "Gib 500 oder 200 mg.", "Not 200 but 500 mg."),
        ("Gib 200 oder 500 mg.", "Not 500 but 200 mg.", "Gib 750 oder 5 mg.", "Not 5 but 750 mg."),
        ("Gib 1,5 mg für 3 Tage.", "For 3 days: 1.5 mg.", "Gib 4 mg für 7 Tage.", "For 7 days: 4 mg."),
        ('Der König muss "lesen" sehen.', 'Find "lesen" now.', 'Der König muss "finden" sehen.', 'Find "finden" now.'),
        ("Der König muss Anna sehen.", "Find Anna now.", "Der König muss Richter sehen.", "Find judge now."),
        (f"{PLAIN[:-1]} ," * 5 + " 3 Briefe.", "Read 3 books.", f"{PLAIN[:-1]} ," * 5 + " 8 Briefe.", "Read 8 books."),
        ("Lege Gruppe %s an.", "Create group %s.", "Lege Gruppe {name} an.", "Create group {name}."),
        ("Sieh 3 Briefe.", "Read & see 3 books.", "Sieh <b>7</b> Briefe.", "Read &amp; see <b>7</b> books."),
    ],
)
def test_a_correction_wins_in_a_near_match(translator, source, target, line, expected):
    translator.learn([source], [target])
    ((found,),) = translator.nbest([line], 1)
    assert (found.text, found.recalled) == (expected, False)


@pytest.mark.parametrize(
    ("source", "target", "line"),
    [
        ("Der König muss 10 km sehen.", "The king must see 10 km (6.2 miles).", "Der König muss 80 km sehen."),
        ("Der König muss um 8 Uhr lesen.", "The king must read at 8 a.m.", "Der König muss um 15 Uhr lesen."),
        ("Der König kann am 21. Mai lesen.", "The king can read on May 21st.", "Der König kann am 22. Mai lesen."),
        ("Gib 5 und dann 5 mg.", "Give 5 mg after 5.", "Gib 5 und dann 20 mg."),
        (SOURCE, TARGET, SOURCE.replace("wird", "kann")),
        (SOURCE, TARGET[:-1], SOURCE.replace(".", "!")),
        ("Muss er lesen?", "¿Debe leer?", "Muss er lesen."),
        ("Der Richter muss Anna sehen.", "Anna will see.", "Der Richter muss ihr leider niemals wieder sehen."),
        (SOURCE, TARGET, SOURCE.replace("Zwirbel", "<code>Zwirbel</code>")),
    ],
)
def test_a_correction_that_might_be_false_for_a_line_is_not_forced_on_it(translator, source, target, line):
    translator.learn([source], [target])
    assert translator.learner.near_match(translator.frontend.sentence(line, False), False, list) is None


def test_a_number_that_the_table_knows_is_copied_into_a_near_match_and_an_unaligned_name_bars_it(translator):
    def near(source, target, line):
        old, made, new = (translator.frontend.sentence(text, False) for text in (source, target, line))
        match = adapted(old, made, [], new, {"3", "7", "Briefe"}, lambda words: ["wrong"])
        return match and match.words

    assert near("lies 3 Briefe", "read 3 letters", "lies 7 Briefe") == ["read", "7", "letters"]
    assert near("lies Anna vor", "read to her", "lies Olga vor") is None


def test_a_model_that_preorders_learns_phrases_in_the_order_that_it_searches(translator, monkeypatch):
    monkeypatch.setattr(Frontend, "orders", lambda _, sentences: [[*range(len(each))][::-1] for each in sentences])
    spec = translator.model.spec.model_copy(update={"preorder": PreorderSettings()})
    backwards = Translator(replace(translator.model, spec=spec), threads=1)
    backwards.learn(["Der Richter hat 3 Briefe gelesen."], ["The judge has read 3 letters."])
    (pair,) = backwards.model.memory.corrections
    assert pair.source_words[:3] == [".", "gelesen", "Briefe"]
    assert ("Richter", "judge") in {(pair.source_words[i], pair.target_words[j]) for i, j in pair.links}
    assert backwards.translate(["Der Richter hat 500 Briefe gelesen."]) == ["The judge has read 500 letters."]


def test_a_sentence_score_gets_the_lines_that_the_user_gives_and_sees(translator):
    class Listener(SentenceScore):
        start_weights = (0.0,)

        def score(self, translations):
            heard.append((translations.sources, translations.texts))
            return [0.0] * len(translations)

    heard, model, added = [], translator.model, {"listener": Listener()}
    model = replace(model, scorers=model.scorers | added, features=model.features.with_scorers(added))
    line = "Der Richter hat 1987 <b>2.500</b> Briefe von %s gelesen."
    (found,) = Translator(model, threads=1).nbest([line], 3)
    ((sources, texts),) = heard
    assert sources == [line] and [each.text for each in found] == texts[:3]
    assert all("1987" in text and "%s" in text and "<b>" in text and "⟨" not in text for text in texts)


def test_a_correction_wins_over_the_glossary_and_a_training_pair_needs_its_words(model):
    translator = neureo.load(model, glossary={"Zwirbel": "widget", "Wagen": "car", "Briefe": "letters"})
    translator.learn([SOURCE], [TARGET])
    corrected, near, with_term, without = translator.translate([SOURCE, SOURCE.replace(".", "!"), *list(STORED)[:2]])
    assert (corrected, with_term) == (TARGET, next(iter(STORED.values())))
    assert "widget" in near and "car" in without.rstrip(".").split()


def test_placeholders_may_be_numbered_in_a_correction(translator):
    translator.learn(["Lies %s in %d Tagen."], ["In %2$d days, read %1$s."])
    assert translator.translate(["Lies %s in %d Tagen."]) == ["In %2$d days, read %1$s."]


@pytest.mark.parametrize("line", [SOURCE, SOURCE.replace(".", "!"), SIMILAR, f"{PLAIN} {SIMILAR}"])
def test_explain_agrees_with_translate(translator, line):
    translator.learn([SOURCE], ["The gizmo will find the teacher."])
    assert [
        explain_sentence(translator, translator.frontend.sentence(line, False), False, 1).text
    ] == translator.translate([line])


def test_translators_of_one_model_share_what_it_learns(translator, model):
    translator.learn([SOURCE], [TARGET])
    translator.save(model)
    loaded = neureo.load(model, threads=1)
    before, other = loaded.nbest([SIMILAR], 5), loaded.searching()
    assert loaded.nbest([SIMILAR], 5) == before
    other.learn([PLAIN], ["Plain."])
    assert loaded.translate([PLAIN]) == ["Plain."]


def test_training_tunes_the_weights_of_learned_phrases(translator):
    tuned, start = translator.weights[LEARNED], LearnedPhrases.start_weights
    assert [weight / tuned[2] for weight in tuned] != pytest.approx([weight / start[2] for weight in start], abs=1e-3)


@pytest.mark.parametrize(
    ("sources", "targets", "message"),
    [
        ([SOURCE, PLAIN], [TARGET], "Pair 2: has no target"),
        ([SOURCE, PLAIN], [TARGET, " "], "Pair 2: has an empty target"),
        ([SOURCE, ""], [TARGET, "x"], "Pair 2: has an empty source"),
        ([SOURCE, None], [TARGET, "x"], "Pair 2: has the source None"),
        ([SOURCE, "Lies %,d %11."], [TARGET, "Read."], "loses the placeholder %,d and loses the placeholder %11"),
        ([SOURCE, "Lies %s."], [TARGET, "Read it."], "Pair 2: has a translation that loses the placeholder %s"),
        ([SOURCE, "Lies <b>%1</b>."], [TARGET, "Read <b>%1</b> {x}."], "that adds the placeholder {x}"),
        ([SOURCE, "Lies %1 und %2."], [TARGET, "Read %1."], "that loses the placeholder %2"),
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
    monkeypatch.setattr(directory, "write_corrections", lambda *_: (_ for _ in ()).throw(OSError("No space left")))
    with pytest.raises(OSError, match="No space"):
        translator.save(model)
    assert neureo.load(model).translate([SOURCE]) != [TARGET]
    assert [path.name for path in model.parent.iterdir()] == ["model"]


@pytest.mark.parametrize("out", ["model", "new"])
def test_writers_and_readers_at_once_lose_nothing(model, tmp_path, out):
    shutil.copytree(model, plain := tmp_path / "plain")
    writers = [neureo.load(model, threads=1) for _ in range(3)]

    def teach(number):
        for step in range(4):
            writers[number].learn([f"Satz {number} {step}"], [f"Line {number} {step}"])
            writers[number].save(tmp_path / out)

    jobs = [*(lambda number=number: teach(number) for number in range(3))]
    jobs += [lambda: directory.copy_model(plain, model), lambda: neureo.load(model, threads=1)] * 3
    random.Random(1).shuffle(jobs)
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda job: job(), jobs))
    saved = neureo.load(tmp_path / out).model.memory.corrections
    assert sorted(pair.target for pair in saved) == [
        f"Line {number} {step}" for number in range(3) for step in range(4)
    ]


def test_adding_corrections_moves_nothing_else(translator, model):
    before = {path: path.stat().st_ino for path in (model, *model.rglob("*"))}
    translator.learn([SOURCE], [TARGET])
    translator.save(model)
    assert {path: path.stat().st_ino for path in (model, *model.rglob("*")) if path.name != "learned.jsonl"} == before


def test_permissions_are_kept(translator, model, tmp_path):
    def modes(folder):
        return {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in (folder, *folder.rglob("*"))}

    shutil.copytree(model, public := tmp_path / "public")
    before = modes(public)
    for path in (model, *model.rglob("*")):
        path.chmod(0o700 if path.is_dir() else 0o600)
    translator.learn([SOURCE], [TARGET])
    translator.save(model)
    translator.save(tmp_path / "new")
    directory.copy_model(public, model)
    assert modes(model) == modes(tmp_path / "new") == {(True, 0o700), (False, 0o600)}
    assert modes(public) == before


def test_training_anew_stores_no_sentences_and_carries_corrections_over(translator, raw_model, model):
    translator.learn([SOURCE], [TARGET])
    translator.save(model)
    features = {"operations": None, "class_lm": None, "low_counts": None, "readings": None}
    small = {"features": features, "waw_feature": False, "search": {"early_pruning": False}, "tune": None}
    sides = raw_model.with_name("raw.de"), raw_model.with_name("raw.en")
    new = neureo.train(*sides, model, threads=1, source_text={"casing": "lower"}, **small)
    assert new.model.memory.corrections[0].source_words == SOURCE.lower().replace(".", " .").split()
    assert new.translate([SOURCE, SIMILAR]) == [TARGET, SIMILAR_TARGET]
    assert not (model / "memory.safetensors").exists()


def test_a_model_that_cannot_learn_still_keeps_the_corrections_of_the_one_it_replaces(translator, tmp_path, ini):
    translator.learn([SOURCE], [TARGET])
    translator.save(tmp_path / "new")
    command("export", ini, "--out", tmp_path / "new")
    assert neureo.load(tmp_path / "new").translate([SOURCE]) == [TARGET]


def test_a_correction_that_is_too_long_for_the_next_model_keeps_its_text(translator):
    long = Correction("x " * 5000, "y", False, ["x"], ["y"], [(0, 0)], 7.0)
    assert translator.learner.realigned(long) == Correction(long.source, "y", False, [], [], [], 7.0)


def test_a_pair_that_is_taught_again_wins_again(model, tmp_path):
    for target in ("First.", "Second.", "First."):
        translator = neureo.load(model, threads=1)
        translator.learn([SOURCE], [target])
        translator.save(tmp_path / "new")
        assert neureo.load(tmp_path / "new", threads=1).translate([SOURCE]) == [target]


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
