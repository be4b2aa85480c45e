import pickle

import numpy as np
import pytest

import neureo


def test_raw_text_is_tokenised_and_detokenised(ini):
    assert neureo.load(ini, distortion_limit=0).translate(["das rot."]) == ["the red."]


def test_search_settings_override_the_models(ini):
    assert neureo.load(ini, distortion_limit=0).translate(["das haus rot"], tokenized=True) == ["the home red"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"beem": 5}, "Did you mean `beam`"),
        ({"beam": 0}, "`beam` cannot be 0"),
        ({"engine": "fast"}, "Unknown engine"),
        ({"weights": {"LM7": 1}}, "unknown feature, LM7"),
        ({"weights": {"News": float("nan")}}, "no weights for News"),
        ({"threads": 0}, "1 or more"),
        ({"early_pruning": True}, "need a WaW model"),
    ],
)
def test_a_wrong_argument_is_explained(ini, arguments, message):
    with pytest.raises(neureo.NeureoError, match=message):
        neureo.load(ini, **arguments)


def test_one_string_is_not_taken_for_a_list_of_letters(ini):
    with pytest.raises(TypeError, match="list of sentences"):
        neureo.load(ini).translate("das haus")


def test_an_overlong_sentence_is_refused(ini):
    with pytest.raises(neureo.NeureoError, match="2,001 tokens, over the limit of 2,000"):
        neureo.load(ini).translate(["haus " * 2001], tokenized=True)


def test_preordering_needs_a_waw_model(ini):
    with pytest.raises(neureo.NeureoError, match="needs a WaW model"):
        neureo.load(ini).preorder(["das haus"])


def test_a_list_is_sorted_and_its_scores_are_the_weighted_features(ini):
    translator = neureo.load(ini)
    entries, (empty,) = translator.nbest(["das haus rot", ""], 5, tokenized=True)
    assert len(entries) == 5 and empty.text == ""
    assert (entries[0].text, entries[0].order) == ("the red house", [0, 2, 1])
    assert entries[0].links == [(0, 0), (1, 2), (2, 1)]
    sums = [
        sum(np.dot(translator.weights[name], values) for name, values in entry.features.items()) for entry in entries
    ]
    assert [entry.score for entry in entries] == pytest.approx(sorted(sums, reverse=True))


def test_a_copied_word_is_among_the_features(ini):
    translator = neureo.load(ini)
    ((entry,),) = translator.nbest(["das boot"], 1, tokenized=True)
    total = sum(np.dot(translator.weights[name], values) for name, values in entry.features.items())
    assert entry.score == pytest.approx(total)
    ((lenient,),) = neureo.load(ini, weights=translator.weights | {"UnknownWordPenalty0": 0}).nbest(["das boot"], 1)
    assert lenient.score == pytest.approx(entry.score + 100)


def test_weights_replace_only_those_that_they_name(ini):
    translator = neureo.load(ini, weights={"Distortion0": 9})
    assert translator.weights == neureo.load(ini).weights | {"Distortion0": [9]}
    assert translator.translate(["das haus rot"], tokenized=True) == ["the home red"]


def test_tags_reach_the_waw_model(demo_run):
    translator, line = neureo.load(demo_run / "systems/waw/model"), "die Königin soll der Anwalt loben ."
    guessed, misled = (translator.nbest([line], 1, tokenized=True, tags=tags)[0][0] for tags in (None, ["NN " * 7]))
    assert guessed.features["WaW0"] != misled.features["WaW0"]
    with pytest.raises(neureo.NeureoError, match="Sentence 1: has 1 tags for 7 tokens"):
        translator.translate([line], tokenized=True, tags=[["NN"]])


def test_the_public_interface_is_what_it_was():
    assert " ".join(neureo.__all__) == "InputError NeureoError Translation Translator load load_waw run train"
    assert all(callable(getattr(neureo, name)) for name in neureo.__all__)


@pytest.mark.parametrize("bad", [None, b"das haus", 7, ["das", "haus"]])
def test_what_is_no_text_is_named_with_its_number(ini, bad):
    with pytest.raises(neureo.NeureoError, match=r"Sentence 2: is .*, which is no text"):
        neureo.load(ini).translate(["das haus", bad])


@pytest.mark.parametrize(("count", "message"), [(1, "Sentence 2: has no tags"), (3, "Sentence 3: is missing")])
def test_lazy_tags_must_end_with_the_sentences(ini, count, message):
    with pytest.raises(neureo.NeureoError, match=message):
        neureo.load(ini).translate(iter(["das", "haus"]), tags=iter(["X"] * count))


def test_input_is_read_only_as_fast_as_it_is_translated(ini, monkeypatch):
    translator, read, read_by_batch = neureo.load(ini, threads=1), [], []
    answers, size = translator.answers, translator.batch_sentences
    monkeypatch.setattr(translator, "answers", lambda *given: read_by_batch.append(len(read)) or answers(*given))
    assert translator.translate(read.append(1) or "haus" for _ in range(2 * size + 1)) == ["house"] * (2 * size + 1)
    assert read_by_batch == [size, 2 * size, 2 * size + 1]


def test_a_used_translator_is_pickled_with_its_options(model_folder, monkeypatch, tmp_path):
    monkeypatch.chdir(model_folder)
    translator = neureo.load(".", threads=2, distortion_limit=0, glossary={"das": "a"}, weights={"News": 0})
    assert translator.translate(["das haus rot"]) == ["a house red"]
    monkeypatch.chdir(tmp_path)
    copy = pickle.loads(pickle.dumps(translator))
    assert copy.nbest(["das haus rot"], 3) == translator.nbest(["das haus rot"], 3)


def test_a_pickle_refuses_another_model_in_its_folder(model_folder, ini):
    from neureo.cli.jobs.export import export_model

    pickled = pickle.dumps(neureo.load(model_folder))
    (ini.parent / "table").write_text("das ||| that ||| 0.9 0.8 ||| 0-0\n")
    export_model(ini, model_folder)
    with pytest.raises(neureo.InputError, match="holds another model"):
        pickle.loads(pickled)
