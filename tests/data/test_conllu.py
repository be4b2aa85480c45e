from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.errors import InputError
from neureo.data.conllu import SentenceBlock, format_conllu, parse_conllu, read_conllu
from neureo.text.sentence import Sentence
from neureo.text.syntax import Tree, chunks_of, with_chunks
from tests.lattice.examples import random_trees

TREES = random_trees(["a", "_", "#", "1-2", "كتب"], ["NOUN", "$,"], ["root", "nsubj:pass"])


def row(number, word, head):
    return f"{number}\t{word}\t_\tX\t_\t_\t{head}\tdep\t_\t_"


def test_comments_ranges_empty_nodes_odd_words_and_several_roots():
    lines = [
        "# newdoc",
        "",
        "# text = x",
        row("1-2", "zum", "_"),
        row(1, "zu", 0),
        row(2, "_", 1),
        row("2.1", "e", "_"),
    ]
    lines += [row(3, "10 000", 0), row(4, " ", 3), " ", "", "1 a a N N _ 0 root"]
    first, second = parse_conllu(lines)
    assert (first.words, first.heads, first.lemmas) == (["zu", "_", "10\u00a0000", "_"], [-1, 0, -1, 2], None)
    assert (second.words, second.tags, second.relations) == (["a"], ["N"], ["root"])


def test_tagged_text_has_no_tree():
    lines = ["1\ta\t_\t_\tNN\t_\t_\t_\t_\t_"]
    assert list(parse_conllu(lines)) == [Sentence(["a"], ["NN"], fine_tags=["NN"])]
    with pytest.raises(InputError, match="line 1: the sentence has no dependency tree"):
        list(parse_conllu(lines, require_trees=True))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([row(1, "a", 0), row(2, "b", 3), row(3, "c", 2)], "line 2: .*cycle"),
        ([row(1, "a", 1)], "line 1: .*cycle"),
        ([row(1, "a", 0), row(2, "b", 5)], "line 2: .*outside the sentence"),
        ([row(1, "a", 0), row(2, "b", "_")], "line 2: .*not a number"),
        ([row(1, "a", 0), row(1, "b", 0)], "line 2: .*blank line between"),
        (["plain text"], "line 1: has 2 columns"),
        (["1.5 million people"], "line 1: has 3 columns"),
        ([row(number, "a", 0) for number in range(1, 2002)], "line 2001: .*limit"),
    ],
)
def test_faults_are_refused_with_their_line(lines, message):
    with pytest.raises(InputError, match=message):
        list(parse_conllu(lines))


@given(st.lists(TREES | TREES.map(with_chunks) | st.just(Sentence([], [], heads=[], relations=[])), max_size=3))
def test_what_is_written_reads_back_the_same(sentences):
    assert list(parse_conllu("\n".join(map(format_conllu, sentences)).split("\n"))) == sentences


@given(TREES, st.integers(0, 200), st.text("\t\n 0129_-.#²", max_size=3), st.integers(0, 3))
def test_damaged_input_is_refused_or_a_forest(sentence, at, patch, removed):
    text = format_conllu(sentence)
    at %= len(text)
    with suppress(InputError):
        for read in parse_conllu((text[:at] + patch + text[at + removed :]).split("\n"), require_trees=True):
            tree = Tree(read)
            assert sorted(tree.descendants(*tree.roots)) == list(range(len(read)))


def test_published_treebanks_read_and_chunk(data):
    paths = sorted((data.parent / "treebanks").iterdir())
    assert paths
    for path in paths:
        sentences = list(map(with_chunks, read_conllu(path, require_trees=True)))
        assert 1.3 < sum(map(len, sentences)) / sum(len(chunks_of(each.chunks)) for each in sentences) < 2


ANNOTATED = """\
# newdoc

# sent_id=7
0.1|e|_|X|_|_|_|_|4:x|_
1-2|Im|_|_|_|_|_|_|_|SpaceAfter=No
1|In|in|ADP|_|_|3|case|3:case|_
2|dem|der|DET|_|_|3|det|3:det|Id=2
3|12 500|12 500|NUM|_|_|4|obl|3.1:obl:in;4:obl|CxnElt=3:A.b2,4:C.d;Note=4:x
3.1|war|_|VERB|_|_|_|_|4:conj|CopyOf=4
4|war|sein|VERB|_|_|0|root|0:root|_
"""
VERB_FIRST = """\
# newdoc

# sent_id=7
0.1|e|_|X|_|_|_|_|1:x|_
1|war|sein|VERB|_|_|0|root|0:root|_
2|12 500|12 500|NUM|_|_|1|obl|1:obl;2.1:obl:in|CxnElt=2:A.b2,1:C.d;Note=4:x
2.1|war|_|VERB|_|_|_|_|1:conj|CopyOf=1
3-4|Im|_|_|_|_|_|_|_|SpaceAfter=No
3|In|in|ADP|_|_|2|case|2:case|_
4|dem|der|DET|_|_|2|det|2:det|Id=2
"""


def tabbed(text):
    return text.replace("|", "\t").replace(";", "|")


def test_a_permutation_changes_only_the_order_and_the_numbers_that_refer_to_it():
    block = SentenceBlock(tabbed(ANNOTATED).splitlines())
    assert block.multiword_spans() == [(0, 2)]
    assert block.permuted([3, 2, 0, 1]) == tabbed(VERB_FIRST)
    assert "\t12 500\t12 500\t" in format_conllu(block.sentence())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("1-2", "1-5", "line 14: 1-5 is no range"), ("3:det", "9:det", "line 16: refers to word 9")],
)
def test_a_number_that_names_no_word_is_refused_with_its_line(old, new, message):
    block = SentenceBlock(tabbed(ANNOTATED).replace(old, new).splitlines(), first_line=10)
    with pytest.raises(InputError, match=message):
        block.multiword_spans()
        block.permuted([0, 1, 2, 3])
