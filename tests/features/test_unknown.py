"""Translations of unknown words, learned from a synthetic language with plurals, a clitic, compounds and names."""

import random

import numpy as np
import pytest

from neureo.core.arrays import Ragged
from neureo.core.errors import InputError
from neureo.core.storage import save_arrays
from neureo.features.kinds import Host, Training
from neureo.features.unknown.candidates import UNCHANGED, Edit, UnknownWordModel, WordPart, learn_analogies
from neureo.features.unknown.feature import Readings
from neureo.features.unknown.fitting import _joins
from neureo.features.unknown.transliteration import learn_transliterator
from neureo.lattice.graph import Lattice
from neureo.lm.table import LmTable
from neureo.phrases.settings import PhraseSettings
from neureo.search.decoder import Decoder
from neureo.search.problem.inputs import SearchInput, SearchModels
from neureo.search.settings import SearchSettings
from neureo.search.weights import Features
from neureo.text.sentence import Sentence
from tests.lm.examples import estimate
from tests.phrases.examples import build_table

NOUNS = {"bamol": "house", "dukar": "garden", "fesit": "river", "golun": "stone"}


def made_up(rng, consonants, vowels):
    return "".join(rng.choice(vowels if place % 2 else consonants) for place in range(5))


def training_pairs():
    """Each is one source word. Its plural ends in -ek, wa- is `and`, and a compound is `B of A`."""
    rng = random.Random(0)
    others = {made_up(rng, "bdfgklmnrst", "aeiou"): made_up(rng, "chpvw", "aeiou") for _ in range(80)}
    pairs = [*(NOUNS | others).items(), *(("zzzzz", f"{meaning}s") for meaning in NOUNS.values())] * 3
    for noun, meaning in others.items():
        head, name = rng.choice([*others]), made_up(rng, "xqz", "y") + made_up(rng, "xqzj", "y")
        pairs += [(f"{noun}ek", f"{meaning}s"), (f"wa{noun}", f"and {meaning}")]
        pairs += [(f"{noun}o{noun}ek", f"{meaning}s of {meaning}")] * (noun < "g")
        pairs += [(f"{noun}o{head}", f"{others[head]} of {meaning}"), (name, name), (f"{noun}{name}",) * 2]
    return [*pairs, ("xyzyqyjyx", "the"), *[("zyxyqyjyq", "the")] * 3]  # names that the aligner got wrong


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analyses")
    source, target = ([text.split() for text in side] for side in zip(*training_pairs(), strict=True))
    links = Ragged.from_rows([[(0, j) for j in range(len(words))] for words in target])
    table, scorers = build_table(source, target, links, PhraseSettings()), Readings().scorers()
    scorers["Readings0"].fit(Training(list(map(Sentence, source)), target, links, 1), folder)
    scorers["Readings0"].load(folder, Host(table))
    models = SearchModels(table, [LmTable.from_ngrams(estimate(target, 2))], scorers=scorers)
    return models, Features.default(4, 1).with_scorers(scorers)


def translations(system, line, engine="compiled"):
    source = SearchInput(Lattice.from_sentence(Sentence(line.split())))
    (entries,) = Decoder(system[0], SearchSettings(distortion_limit=0), engine).decode([source], system[1], 20)
    return [entries.translation(entry) for entry in range(len(entries))]


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("bamolek", "houses"),
        ("wadukar", "and garden"),
        ("fesitogolun", "stone of river"),
        ("Dukarobamolek", "houses of garden"),
        ("BAMOL", "house"),
        ("40-bamol", "house of 40"),
        ("bamolxyqyzqyjyx", "bamolxyqyzqyjyx"),
        ("bamol7", "bamol7"),
        ("-", "-"),
    ],
)
def test_an_unknown_word_is_read_as_the_language_builds_it(system, word, expected):
    assert " ".join(translations(system, word)[0].words) == expected


def test_the_copy_stays_an_option_and_all_pay_the_same_penalty(system):
    found = translations(system, "fesitogolun")
    assert ["fesitogolun"] in [its.words for its in found]
    assert {its.features["UnknownWordPenalty0"][0] for its in found} == {-100}


def test_a_rare_name_may_be_copied_although_the_table_has_it(system):
    found = {" ".join(its.words): its.features for its in translations(system, "xyzyqyjyx")}
    assert found.keys() == {"the", "xyzyqyjyx"}
    assert found["xyzyqyjyx"]["UnknownWordPenalty0"] == [0]


@pytest.mark.parametrize(("word", "only"), [("bamol", "house"), ("zyxyqyjyq", "the")])
def test_a_frequent_word_has_only_the_table(system, word, only):
    assert [its.words for its in translations(system, word)] == [[only]]


def test_links_point_to_the_word_that_was_read(system):
    (best, *_) = translations(system, "bamol fesitogolun")
    assert (best.words, best.links) == (["house", "stone", "of", "river"], [(0, 0), (1, 1), (1, 3)])


def test_transliterations_are_told_from_translations_and_new_names_are_spelt():
    rng, letters = random.Random(0), dict(zip("бдклмнрташоиу", [*"bdklmnrta", "sh", *"oiu"], strict=True))
    words = list({made_up(rng, "бдклмнртш", "аоиу"): None for _ in range(900)})
    names = {word: "".join(map(letters.get, word)).capitalize() for word in words[:200]}
    translated = [(word, "".join(rng.choices("bdklmnrtshaoiu", k=rng.randint(3, 9)))) for word in words[200:]]
    transliterator, mined = learn_transliterator([*names.items(), *translated])
    assert len(mined ^ names.keys()) < 15
    assert transliterator.spellings("Шарик")[0][1] == "Sharik"
    assert transliterator.spellings("Sharik") == []
    assert learn_transliterator([(name, name) for name in names.values()]) == (None, set())


COUNTS = {"haus": 9, "hause": 5, "tor": 9, "stadt": 9}


def parts_of(model, word):
    return [[piece.word for piece in analysis.pieces] for analysis in model.analyses(word)]


@pytest.mark.parametrize("suffix", ["", "-7"])
@pytest.mark.parametrize("likelier", ["haus", "hause"])
def test_the_likeliest_analysis_comes_first(likelier, suffix):
    model = UnknownWordModel(COUNTS, 3, {}, {f"head {likelier}": 2.0, "name <": -5.0})
    analyses = model.analyses(f"hausetor{suffix}")
    assert analyses[0].pieces[0].word == likelier and analyses[0].log_prob > analyses[1].log_prob


def test_the_first_part_of_a_compound_may_be_a_form_of_a_known_word():
    model = UnknownWordModel(COUNTS, 2, {Edit(False, "adt", "ädte"): [UNCHANGED, Edit(False, "y", "ies")]})
    assert [analysis.pieces for analysis in model.analyses("städtetor")] == [(WordPart("stadt"), WordPart("tor"))]


def test_only_the_letters_that_usually_join_parts_are_dropped_between_them(system):
    model = UnknownWordModel(COUNTS, 3, {}, fillers=["s"])
    assert (parts_of(model, "stadtstor"), parts_of(model, "stadtuntor")) == ([["stadt", "tor"]], [])
    assert system[0].scorers["Readings0"]._model.fillers == ["o"]


@pytest.mark.parametrize(("misaligned", "may_drop"), [(4, False), (30, True)])
def test_an_affix_is_dropped_only_if_the_text_usually_drops_it(misaligned, may_drop):
    """Most words in -los have a translation unlike that of their stem, which says nothing about the suffix."""
    rng = random.Random(0)
    stems = {made_up(rng, "bdfgklmnrst", "aeiou"): made_up(rng, "chpvw", "aeiou") for _ in range(60)}
    forms = {f"{stem}los": its if at < misaligned else "void" for at, (stem, its) in enumerate(stems.items())}
    assert (UNCHANGED in learn_analogies(stems | forms, 4).get(Edit(False, "", "los"), ())) == may_drop


def test_where_translations_vary_an_affix_is_dropped_if_that_is_as_usual_as_for_others():
    rng = random.Random(0)
    stems = {made_up(rng, "bdfgklmnrst", "aeiou"): made_up(rng, "chpvw", "aeiou") for _ in range(600)}
    forms = {
        f"{stem}{suffix}": its if at in same else made_up(rng, "jqxz", "aeiouy")
        for suffix, same in (("ek", range(60)), ("um", range(100, 150)), ("los", range(200, 212)))
        for at, (stem, its) in enumerate(stems.items())
    }
    analogies = learn_analogies(stems | forms, 5)
    assert [UNCHANGED in analogies.get(Edit(False, "", it), ()) for it in ("ek", "um", "los")] == [True, True, False]


def test_a_change_of_the_translation_counts_only_if_it_is_usual():
    rng = random.Random(0)
    stems = {made_up(rng, "bdfgklmnrst", "aeiou"): made_up(rng, "chpvw", "aeiou") for _ in range(40)}
    forms = {f"{stem}ek": its + ("s" if at else "ing") for at, (stem, its) in enumerate(stems.items())}
    assert learn_analogies(stems | forms, 4)[Edit(False, "", "ek")] == [Edit(False, "", "s")]


@pytest.mark.parametrize(("count", "between"), [(2, ""), (3, "of")])
def test_a_word_joins_the_parts_only_if_it_did_several_times(count, between):
    seen = [("house of gate", (WordPart("haus"), WordPart("tor")))] * count
    assert [join.between for join in _joins(seen, {"haus": ["house"], "tor": ["gate"]})] == [between]


def test_edits_at_both_ends():
    assert Edit.between("stadt", "städte", False, 2) == Edit(False, "adt", "ädte")
    assert Edit.between("the book", "and book", True, 3).applied("the pen") == "and pen"
    assert Edit.between("book", "pen", False, 1) is None
    assert Edit(False, "y", "ies").applied("book") is None


def test_a_file_of_something_else_is_refused(tmp_path):
    save_arrays(tmp_path / "model", {"words": np.zeros(0, np.uint8)})
    with pytest.raises(InputError, match="holds no model of unknown words"):
        UnknownWordModel.load(tmp_path / "model")
