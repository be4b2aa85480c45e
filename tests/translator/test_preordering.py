"""Preordering gives permutations of the caller's own tokens, and loses nothing of annotated data."""

import gzip
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.cli.jobs.inputs import InputSpec, read_batches
from neureo.cli.jobs.preordering import model_orders
from neureo.core.errors import NeureoError
from neureo.search.weights import Features
from neureo.text.pipeline import TextPipeline
from neureo.text.settings import TextSettings
from neureo.translator.model import Model
from neureo.translator.settings import ModelSpec
from neureo.translator.translator import Translator, load
from neureo.waw.settings import PreorderSettings

QUICK = PreorderSettings(method="best", beam=1)


class Backwards:
    """A WaW model that reads every sentence from its end, and notes the words that it gets."""

    def pair_scores(self, sentences, reach):
        self.seen = [list(sentence.words) for sentence in sentences]
        matrices = [np.full((len(each) + 1, len(each)), -20, np.float32) for each in sentences]
        for matrix in matrices:
            matrix[0, -1:] = -0.1
            np.fill_diagonal(matrix[2:], -0.1)
        return matrices


class Shuffling:
    def pair_scores(self, sentences, reach):
        rng = np.random.default_rng(0)
        return [-rng.random((len(each) + 1, len(each)), np.float32) for each in sentences]


@pytest.fixture(scope="module")
def german():
    """A pipeline that truecases, splits compounds, and sees large numbers as their class."""
    lines = ["Er sieht die Arbeit und den Markt, und er zahlt 1.250 Euro."] * 20
    return TextPipeline.learn(lines, "de", TextSettings(split="compounds"), reversible=False)


@pytest.fixture(scope="module")
def translator(german):
    return Translator(Model(ModelSpec(preorder=QUICK), Features(()), waw=Backwards(), source_text=german))


def preordered(model, path, output_format="conllu"):
    batches = model_orders(model, InputSpec(path, "conllu"), None, {})
    return [(each.formatted(order, output_format), order) for batch in batches for each, order in batch]


def test_orders_count_the_callers_tokens_whatever_the_model_sees(translator):
    assert translator.orders([["Er", "Arbeitsmarkt", "12 500", "Euro"]]) == [[3, 2, 1, 0]]
    assert translator.model.waw.seen == [["er", "Arbeit", "Markt", "⟨number⟩", "Euro"]]
    # The model takes the two parts of the number for one word, and cuts the last token in two.
    assert translator.orders(iter(["Er zahlt 12 500 Euro.", ""])) == [[4, 2, 3, 1, 0], []]
    assert translator.model.waw.seen[0] == ["er", "zahlt", "⟨number⟩", "Euro", "."]
    assert translator.orders(["Er zahlt 12 Euro"], spans=[[(1, 3)]]) == [[3, 1, 2, 0]]
    assert translator.preorder(["Arbeitsmarkt &amp; 1999"], tokenized=True) == ["1999 &amp; Arbeitsmarkt"]


PARTS = [
    "Arbeitsmarkt",
    "Er",
    "12",
    "500",
    " ",
    "\u00a0",
    "\n",
    "\u200b",
    "\u00ad",
    ".",
    "'",
    "<b>",
    "&amp;",
    "e\u0301",
    "語",
]


@given(st.lists(st.lists(st.sampled_from(PARTS), max_size=3).map("".join), max_size=6), st.booleans())
def test_any_tokens_get_a_permutation(translator, tokens, tokenized):
    line = " ".join(tokens)
    of_list, of_line = translator.orders([tokens, line], tokenized=tokenized)
    assert (sorted(of_list), sorted(of_line)) == (list(range(len(tokens))), list(range(len(line.split()))))
    assert of_list == sorted(of_list, reverse=True) or "\u00ad" in line or "語" in line


@pytest.mark.parametrize(
    ("sentences", "options", "message"),
    [
        ("Er zahlt", {}, "come in lists"),
        (["Er", [7]], {}, "Sentence 2 is no text"),
        ([["Er"]], {"tags": ["A B"]}, "2 tags for 1 tokens"),
        ([["Er"]], {"spans": [[(0, 2)]]}, r"\(0, 2\) does not lie"),
        ([["Er"]], {"spans": []}, "spans for 0 of 1"),
        ([["Er"] * 2001], {}, "over the limit"),
    ],
)
def test_bad_sentences_are_refused(translator, sentences, options, message):
    with pytest.raises(NeureoError, match=message):
        translator.orders(sentences, **options)


def test_conllu_keeps_its_forms_and_its_multiword_tokens_in_every_format(translator, tmp_path):
    rows = ["1 Er", "2-3 im", "2 in", "3 dem", "4 Arbeitsmarkt", "5 12~500"]
    lines = [(row + " _" * 8).replace(" ", "\t").replace("~", " ") for row in rows]
    (tmp_path / "in").write_text("\n".join(["# newdoc", "", *lines]))
    outputs = (preordered(translator.model, tmp_path / "in", name) for name in ("order", "text", "conllu"))
    order, text, conllu = (output for ((output, _),) in outputs)
    assert (order, text) == ("4 3 1 2 0", "12\u00a0500 Arbeitsmarkt in dem Er")
    assert conllu.replace("\t_", "") == "# newdoc\n\n1\t12 500\n2\tArbeitsmarkt\n3-4\tim\n3\tin\n4\tdem\n5\tEr\n"


def test_a_space_in_a_word_becomes_no_underscore_but_finds_a_tables_word_with_one(ini, tmp_path):
    with (ini.parent / "table").open("a", encoding="utf-8") as table:
        table.write("hà_nội ||| hanoi ||| 0.9 0.8 ||| 0-0\n")
    (tmp_path / "in").write_text("".join(f"1\t{word}" + "\t_" * 8 + "\n\n" for word in ("hà nội", "12 500")), "utf-8")
    translator = load(ini)
    (batch,) = read_batches(InputSpec(tmp_path / "in", "conllu", tokenized=True), translator.frontend)
    assert [best.text for best, *_ in translator.answers(batch, tokenized=True)] == ["hanoi", "12\u00a0500"]


def sorted_back(block, order):
    """Undo a permutation, with no code of Neureo's."""

    def old(number):
        word, dot, rest = number.partition(".")
        return f"{order[int(word) - 1] + 1}{dot}{rest}" if word not in "0_" else number

    lines, rows = block.splitlines(), []
    for line in (line for line in lines if line[0] != "#"):
        row = line.split("\t")
        row[0], row[6] = "-".join(map(old, row[0].split("-"))), old(row[6])
        if row[8] != "_":
            edges = [(old(head), relation) for head, relation in (edge.split(":", 1) for edge in row[8].split("|"))]
            row[8] = "|".join(map(":".join, sorted(edges, key=lambda edge: float(edge[0]))))
        rows.append(row)
    rows.sort(key=lambda row: float(row[0].split("-")[0]) - 0.5 * ("-" in row[0]))
    return "\n".join([*(line for line in lines if line[0] == "#"), *map("\t".join, rows)])


def test_every_published_treebank_sorted_back_equals_its_input(data, german):
    model = Model(ModelSpec(preorder=QUICK), Features(()), waw=Shuffling(), source_text=german)
    paths = sorted((data.parent / "treebanks").glob("*.conll*"))
    assert paths
    for path in paths:
        results = preordered(model, path)
        blocks = gzip.decompress(path.read_bytes()).decode().removesuffix("\n\n").split("\n\n")
        assert [sorted_back(*result) for result in results] == blocks
        assert sum(order != sorted(order) for _, order in results) > 0.8 * len(results)
        for text, order in results:
            assert re.findall(r"^(\d+)\t", text, re.M) == [str(number + 1) for number in range(len(order))]
