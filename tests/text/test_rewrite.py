import json
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.data.conllu import format_conllu, read_conllu
from neureo.text.rewrite import RULES, rewrite
from neureo.text.syntax import find_tree_fault
from tests.lattice.examples import parsed, random_trees

SCREEN = "the/DET/4/det blank/ADJ/4/amod computer/NOUN/4/compound screen/NOUN/0/root"
CHIEF = """the/DET/3/det general/NOUN/3/compound chief/NOUN/0/root of/ADP/5/case staff/NOUN/3/nmod of/ADP/9/case
    the/DET/9/det armed/ADJ/9/amod forces/NOUN/5/nmod"""
POUND = (
    "the/DET/3/det real/ADJ/3/amod value/NOUN/0/root of/ADP/7/case the/DET/7/det Egyptian/ADJ/7/amod pound/NOUN/3/nmod"
)
HELP = """the/DET/2/det authorities/NOUN/3/nsubj gave/VERB/0/root us/PRON/3/iobj all/DET/8/det:predet the/DET/8/det
    necessary/ADJ/8/amod help/NOUN/3/obj"""
MINISTER = """the/DET/3/det health/NOUN/3/compound minister/NOUN/4/nsubj stated/VERB/0/root that/SCONJ/9/mark
    11/NUM/7/nummod officers/NOUN/9/nsubj:pass were/AUX/9/aux:pass wounded/VERB/4/ccomp"""


@pytest.mark.parametrize(
    ("rules", "tree", "text"),
    [
        ("np", SCREEN, "the screen computer blank"),
        ("pp", CHIEF, "general chief staff the armed forces"),
        ("pp", POUND, "value the Egyptian pound real"),
        ("the", SCREEN, "the blank the computer the screen"),
        ("vp", HELP, "gave us the authorities all the necessary help"),
        ("vp", MINISTER, "stated the health minister that 11 officers were wounded"),
        ("the pp np", POUND, "value the pound the Egyptian the real"),
        ("np", "a/DET/4/det very/ADV/3/advmod old/ADJ/4/amod port/NOUN/0/root", "a port old very"),
        ("np", "red/ADJ/4/amod and/CCONJ/3/cc blue/ADJ/1/conj flags/NOUN/0/root", "flags red and blue"),
        ("np", "young/ADJ/2/amod Ada/PROPN/0/root Byron/PROPN/2/flat", "Ada Byron young"),
        ("pp", "the/DET/2/det chief/NOUN/0/root of/ADP/4/case staff/NOUN/2/nmod", "chief the staff"),
        ("pp", "the/DET/2/det king/NOUN/0/root of/ADP/4/case Spain/PROPN/2/nmod", "king Spain"),
        ("pp", "the/DET/2/det end/NOUN/0/root of/ADP/5/case a/DET/5/det day/NOUN/2/nmod", "end a day"),
        ("the", "the/DET/4/det new/ADJ/4/amod Cairo/PROPN/4/compound office/NOUN/0/root", "the new Cairo the office"),
        ("the", "a/DET/3/det new/ADJ/3/amod office/NOUN/0/root", "a new office"),
        ("vp", "he/PRON/4/nsubj did/AUX/4/aux not/PART/4/advmod see/VERB/0/root it/PRON/4/obj", "did not see it he"),
        ("vp", "he/PRON/3/nsubj has/AUX/3/aux left/VERB/0/root", "he has left"),
        ("vp", "he/PRON/3/nsubj is/AUX/3/cop tall/ADJ/0/root", "he is tall"),
        (
            "vp",
            "I/PRON/2/nsubj know/VERB/0/root that/SCONJ/5/mark he/PRON/5/nsubj left/VERB/2/ccomp",
            "know I that he left",
        ),
        ("vp", "men/NOUN/0/root who/PRON/3/nsubj left/VERB/1/acl:relcl", "men who left"),
        ("vp", "books/NOUN/0/root that/PRON/4/obj I/PRON/4/nsubj like/VERB/1/acl:relcl", "books that I like"),
    ],
)
def test_examples(rules, tree, text):
    assert rewrite(parsed(tree), rules.split()).sentence.text == text


def assert_nothing_lost(source, rules):
    sentence, positions = rewrite(source, rules)
    kept = [position for position in positions if position is not None]
    assert len(set(kept)) == len(kept)
    assert sentence.words == ["the" if position is None else source.words[position] for position in positions]
    dropped = {word.lower() for word in Counter(source.words) - Counter(source.words[position] for position in kept)}
    assert dropped <= ({"the", "of"} if "pp" in rules else set())
    assert len(kept) == len(positions) or {"pp", "the"} & set(rules)
    assert find_tree_fault(sentence.heads) is None


@given(
    random_trees(
        ["the", "of", "it", "x"], ["NOUN", "NOUN", "DET", "VERB"], ["det", "case", "nmod", "amod", "nsubj", "conj"]
    ),
    st.sets(st.sampled_from(RULES)),
)
def test_no_tree_however_odd_loses_a_word(source, rules):
    assert_nothing_lost(source, rules)


@pytest.mark.parametrize("rules", [*([rule] for rule in RULES), RULES])
def test_english_pud_loses_no_word(data, rules):
    for source in read_conllu(data.parent / "treebanks" / "en_pud-ud-test.conllu.gz"):
        assert_nothing_lost(source, rules)


def test_the_command(neureo):
    conllu = format_conllu(parsed(POUND)) + "\n# text =\n"
    assert neureo("rewrite", "--rules", "pp", stdin=conllu).stdout == "value the Egyptian pound real\n\n"
    output = neureo("rewrite", "--rules", "np,pp,the,vp", "--output-format", "jsonl", stdin=conllu).stdout
    assert json.loads(output.splitlines()[0])["positions"] == [2, 4, 6, None, 5, None, 1]
    assert "no rule 'xp'" in neureo("rewrite", "--rules", "xp", code=2).stderr
