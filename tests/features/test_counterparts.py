"""Negations are found in a synthetic language without a word list, and a translation neither drops nor adds one."""

import random
from dataclasses import replace

import pytest

from neureo.core.arrays import Ragged
from neureo.core.errors import InputError
from neureo.core.storage import write_json
from neureo.features.counterparts.feature import ClassSide, Counterparts, GuardedWords
from neureo.features.counterparts.fitting import find_guarded_words
from neureo.features.kinds import Host, Training
from neureo.text.sentence import Sentence
from neureo.translator.loading import load_moses
from neureo.translator.source import SourceReader
from neureo.translator.translator import Translator


def corpus(negated):
    """`ul` and `ka` are `ni` and `no`, but are often not aligned to them. `ja` always is, to `and`. `po` has none."""
    rng, sources, targets, links = random.Random(0), [], [], []
    for _ in range(2000):
        nouns = ["".join(rng.choices("abcdefgh", k=2)) for _ in range(4)]
        pairs = [(f"s{noun}", f"t{noun}", True) for noun in nouns] + [("ja", "and", True)] * (rng.random() < 0.2)
        if rng.random() < negated:
            pairs.append((rng.choice(["ul", "ul", "ka"]), rng.choice(["ni", "ni", "no"]), rng.random() < 0.7))
        sources.append(Sentence([source for source, _, _ in pairs] + ["po"] * (rng.random() < 0.3)))
        targets.append([target for _, target, _ in pairs])
        links.append([(at, at) for at, (_, _, is_aligned) in enumerate(pairs) if is_aligned])
    return Training(sources, targets, Ragged.from_rows(links), 1)


def test_the_class_that_the_aligner_often_misses_is_taken_for_negation():
    found = find_guarded_words(corpus(negated=0.2))
    assert (found.source.required, found.target.required) == (["ul", "ka"], ["ni", "no"])
    assert found.is_negation and "po" in found.droppable and "ja" not in found.droppable


def test_a_word_joins_with_all_the_forms_that_it_stands_for():
    """`no` translates three forms, so that no one of them explains it. Each is sometimes `ni` too."""
    rng = random.Random(0)
    negations = [("ul", "ni")] * 20 + [(form, its) for form in ("ka", "ke", "ko") for its in ("ni", "no", "no")]
    pairs = [rng.choice([*negations, ("ul", "no"), ("ul", "no")]) for _ in range(900)]
    pairs += [(f"s{at % 300}", f"t{at % 300}") for at in range(3000)]
    links = Ragged.from_rows([[(0, 0)]] * len(pairs))
    found = find_guarded_words(Training([Sentence([one]) for one, _ in pairs], [[two] for _, two in pairs], links, 1))
    assert (sorted(found.source.required), found.target.required) == (["ka", "ke", "ko", "ul"], ["ni", "no"])


def test_a_class_that_is_always_aligned_is_no_negation():
    assert not find_guarded_words(corpus(negated=0)).is_negation


# The wrong pairs score better than the right ones.
TABLE = """\
fans ||| supporters ||| 0.5 ||| 0-0
singen ||| sing ||| 0.5 ||| 0-0
nicht ||| not ||| 0.01 ||| 0-0
fans nicht ||| supporters ||| 0.9 ||| 0-0
kann ||| can ||| 0.01 ||| 0-0
kann ||| can not ||| 0.9 ||| 0-0
nie ||| ever ||| 0.9 ||| 0-0
unlesbar ||| not readable ||| 0.9 ||| 0-1
unlesbar ||| illegible ||| 0.1 ||| 0-0
muss ||| need not ||| 0.9 ||| 0-0
muss ||| must ||| 0.1 ||| 0-0
nicht singen ||| sing ||| 0.9 ||| 1-0
darf ||| may not ||| 0.9 ||| 0-0
laut singen ||| sing ||| 0.9 ||| 1-0
ja singen ||| sing ||| 0.9 ||| 1-0
"""
INI = """[distortion-limit]\n0\n[feature]\nUnknownWordPenalty\nWordPenalty\nDistortion
PhraseDictionaryMemory name=Table num-features=1 path=table\n[weight]\nWordPenalty0= 0\nDistortion0= 1\nTable= 1\n"""
GUARDED = GuardedWords(ClassSide(["nicht", "nie"], ["unlesbar"]), ClassSide(["not"], []), True, ["ja"])


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    """A model without the feature, and with it."""
    folder, scorers = tmp_path_factory.mktemp("counterparts"), Counterparts().scorers()
    (folder / "table").write_text(TABLE)
    (folder / "moses.ini").write_text(INI)
    write_json(folder / "words.json", GUARDED._asdict())
    plain = load_moses(folder / "moses.ini")
    scorers["Counterparts0"].load(folder, Host(plain.table))
    return plain, replace(plain, scorers=scorers, features=plain.features.with_scorers(scorers))


def best(model, line, engine="compiled", glossary=None):
    translator = Translator(model, engine, threads=1, reader=SourceReader(model, None, glossary))
    return translator.nbest([line], 1, tokenized=True)[0][0]


@pytest.mark.parametrize("engine", ["compiled", "batched"])
@pytest.mark.parametrize(
    ("line", "unguarded", "guarded"),
    [
        ("fans nicht", "supporters", "supporters not"),
        ("fans kann singen", "supporters can not sing", "supporters can sing"),
        ("muss nicht singen", "need not sing", "need not sing"),  # the two stand in different phrases
        ("unlesbar", "not readable", "not readable"),
    ],
)
def test_a_translation_has_the_negations_of_its_source(models, line, unguarded, guarded, engine):
    assert [best(model, line, engine).text for model in models] == [unguarded, guarded]
    assert best(models[1], line, engine).warnings == []


def test_every_entry_of_a_repaired_list_is_balanced_and_has_its_true_score(models):
    translator = Translator(models[1], threads=1)
    (entry,) = translator.nbest(["fans kann singen"], 5, tokenized=True)[0]
    assert entry.features["UnknownWordPenalty0"] == [0] and entry.features["Counterparts0"] == [0, 0]


def test_a_users_own_translation_stands(models):
    found = best(models[1], "fans singen", glossary=[("singen", "do not hum")])
    assert (found.text, found.warnings) == ("supporters do not hum", [])


@pytest.mark.parametrize(
    ("line", "text", "warned"),
    [
        ("fans nie singen", "supporters ever sing", [("negation", "nie")]),
        ("fans darf singen", "supporters may not sing", [("negation", "darf")]),
        ("fans laut singen", "supporters sing", [("dropped", "laut")]),
        ("fans ja singen", "supporters sing", []),
        ("fans jodeln 12 %", "supporters jodeln 12 %", [("untranslated", "jodeln")]),
    ],
)
def test_warnings_point_at_the_words_of_the_input(models, line, text, warned):
    found = best(models[1], line)
    assert (found.text, [(it["kind"], line[slice(*it["span"])]) for it in found.warnings]) == (text, warned)


def test_a_model_without_the_feature_warns_of_copied_words_alone(models):
    assert best(models[0], "nie jodeln").warnings == [{"kind": "untranslated", "span": [4, 10]}]


def test_a_file_of_something_else_is_refused(models, tmp_path):
    write_json(tmp_path / "words.json", {"source": 1})
    with pytest.raises(InputError, match="holds no counterparts"):
        Counterparts().scorers()["Counterparts0"].load(tmp_path, Host(models[0].table))
