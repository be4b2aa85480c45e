import logging
from itertools import combinations, product

import pytest
from hypothesis import assume, given

from neureo.core.errors import NeureoError
from neureo.data.alignments import links_from_rows
from neureo.data.conllu import read_conllu
from neureo.lattice.builder import LatticeBuilder, rewritten_links
from neureo.lattice.settings import LatticeSettings
from neureo.lattice.subjects import matrix_subjects
from neureo.text.syntax import Tree
from tests.lattice.examples import numbered, orders, parsed, random_trees, tagged, texts

EXAMPLE = parsed(
    "resigned/VERB/0/root minister/NOUN/1/nsubj of/ADP/4/case trade/NOUN/2/nmod on/ADP/6/case Monday/PROPN/1/obl"
)
TREES = random_trees(["w"], ["VERB", "VERB", "NOUN"], ["nsubj", "nsubj:pass", "conj", "obj"])


def build(sentence, mode="span"):
    return LatticeBuilder(LatticeSettings(method="subjects", subjects=mode)).build(sentence)


def test_the_worked_example():
    moved = "minister of trade resigned on Monday"
    assert texts(build(EXAMPLE, "force")) == [moved]
    assert texts(build(EXAMPLE, "optional")) == [EXAMPLE.text, moved]
    assert set(texts(build(EXAMPLE))) == {
        EXAMPLE.text,
        moved,
        "minister resigned of trade on Monday",
        "minister of trade on resigned Monday",
        "minister of trade on Monday resigned",
    }
    assert not build(EXAMPLE).log_weights.any()


@pytest.mark.parametrize(
    ("tree", "forced"),
    [
        # A conjoined verb is a matrix verb, in both schemes; the verb of a complement clause is not.
        ("came/VERB/0/root A/NOUN/1/nsubj and/CCONJ/4/cc left/VERB/1/conj B/NOUN/4/nsubj:pass", "A came and B left"),
        ("came/VRB/0/--- A/NOM/1/SBJ و+/PRT/1/MOD left/VRB/3/OBJ B/NOM/4/SBJ", "A came و+ B left"),
        ("came/VRB/0/--- A/NOM/1/SBJ حتى/PRT/1/MOD left/VRB/3/OBJ B/NOM/4/SBJ", "A came حتى left B"),
        ("said/VERB/0/root A/NOUN/1/nsubj left/VERB/1/ccomp B/NOUN/3/nsubj", "A said left B"),
        ("A/NOUN/2/nsubj came/VERB/0/root", "A came"),
        ("tall/ADJ/0/root A/NOUN/1/nsubj", "tall A"),
        ("came/VERB/0/root A/NOUN/1/nsubj x/NOUN/1/obj B/NOUN/1/nsubj", "A B came x"),
        # Not projective: a part before the verb stays, and a stranger inside the span goes along.
        ("a/ADJ/3/amod came/VERB/0/root A/NOUN/2/nsubj x/NOUN/2/obj b/ADJ/3/amod", "a A x b came"),
    ],
)
def test_which_subjects_move(tree, forced):
    assert texts(build(parsed(tree), "force")) == [forced]


def naive_orders(sentence):
    tree, words = Tree(sentence), range(len(sentence))
    below = [tree.descendants(word) for word in words]
    per_subject = []
    for subject in matrix_subjects(tree):
        verb, left, right = tree.heads[subject], min(below[subject]), max(below[subject])
        assume(left > verb)
        rights = {right} | {max(nodes) for nodes in below if min(nodes) == right + 1}
        rights |= {min(nodes) - 1 for nodes in below if max(nodes) == right}
        per_subject.append([(verb, list(range(left, end + 1))) for end in rights if end >= left])
    found = set()
    for spans in product(*per_subject):
        if not any(set(first) & set(second) for (_, first), (_, second) in combinations(spans, 2)):
            order = list(words)
            for verb, span in sorted(spans):
                order = [word for word in order if word not in span]
                order[order.index(verb) : order.index(verb)] = span
            found.add(tuple(order))
    assume(found)
    return found | {tuple(words)}


@given(TREES.filter(lambda sentence: matrix_subjects(Tree(sentence))))
def test_paths_equal_a_naive_enumeration(sentence):
    assert sorted(orders(build(sentence))) == sorted(naive_orders(sentence))


@given(TREES)
def test_every_mode_gives_permutations_of_any_tree(sentence):
    original = tuple(range(len(sentence)))
    force, optional, span = (orders(build(sentence, mode)) for mode in ("force", "optional", "span"))
    assert len(force) == 1
    assert set(optional) == {original, *force}
    assert original in span
    assert all(tuple(sorted(order)) == original for order in optional + span)


def test_many_subjects_are_capped_with_a_notice(caplog):
    heads = [head for verb in range(0, 400, 4) for head in (0 if verb else -1, verb, verb + 1, verb)]
    sentence = numbered(
        400, tags=["VERB", "NOUN", "ADJ", "NOUN"] * 100, heads=heads, relations=["conj", "nsubj", "amod", "obj"] * 100
    )
    with caplog.at_level(logging.WARNING, "neureo"):
        lattice = build(sentence)
    assert orders(lattice) == [tuple(range(400)), *orders(build(sentence, "force"))]
    assert "capped" in caplog.text


def test_a_sentence_without_a_tree_is_refused():
    with pytest.raises(NeureoError, match="no dependency tree"):
        build(tagged("came/VERB A/NOUN"))


@pytest.mark.parametrize("name", ["ar_pud-ud-test.conllu.gz", "arpot_test_v1.0.conllu.gz"])
def test_real_treebanks_have_subjects_to_move(data, name):
    sentences = list(read_conllu(data.parent / "treebanks" / name))
    lattices = [orders(build(sentence)) for sentence in sentences]
    assert sum(len(paths) > 1 for paths in lattices) > len(sentences) / 10
    assert all(sorted(order) == list(paths[0]) for paths in lattices for order in paths)


def test_links_follow_rewritten_words():
    assert rewritten_links(links_from_rows([[(0, 0), (1, 1), (2, 2)]]), [[2, None, 0]]).values.tolist() == [
        [0, 2],
        [2, 0],
    ]
