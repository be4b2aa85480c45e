from dataclasses import replace

import pytest

from neureo.data.alignments import links_from_rows
from neureo.data.cache import Store
from neureo.data.corpus import Corpus
from neureo.experiment.plan import SystemPlan
from neureo.experiment.run import check_plans
from neureo.experiment.settings import Hardware, SystemSettings
from neureo.experiment.stages import models, preparation
from tests.lattice.examples import parsed

SENTENCES = [
    parsed("resigned/VERB/0/root minister/NOUN/1/nsubj of/ADP/4/case trade/NOUN/2/nmod today/NOUN/1/obl"),
    parsed("left/VERB/0/root she/PRON/1/nsubj"),
]
PLAIN = [sentence.words for sentence in SENTENCES]
MOVED = [["minister", "of", "trade", "resigned", "today"], ["she", "left"]]
TRUE_LINKS = [[[0, 3], [1, 0], [2, 1], [3, 2], [4, 4]], [[0, 1], [1, 0]]]
DIAGONAL = [[[word, word] for word in range(len(words))] for words in MOVED]
WRONG = [[[0, 0]], [[0, 0]]]


def diagonal_links(out, text, *_):
    replace(Corpus.load(text), links=links_from_rows(DIAGONAL)).save(out)


@pytest.mark.parametrize(
    ("training", "links", "realign", "source", "new_links"),
    [
        ("alignment", WRONG, True, PLAIN, TRUE_LINKS),
        ("alignment", WRONG, False, PLAIN, WRONG),
        ("reordered", WRONG, True, MOVED, DIAGONAL),
        ("reordered", TRUE_LINKS, False, MOVED, DIAGONAL),
        ("both", TRUE_LINKS, False, PLAIN + MOVED, TRUE_LINKS + DIAGONAL),
    ],
)
def test_the_text_for_a_lattice_methods_phrases_is_made_in_parts(
    tmp_path, monkeypatch, caplog, training, links, realign, source, new_links
):
    monkeypatch.setattr(Corpus, "shards", lambda corpus: [range(row, row + 1) for row in range(len(corpus))])
    monkeypatch.setattr(models, "aligned", diagonal_links)
    monkeypatch.setattr(
        preparation, "training_text", lambda out, *_: Corpus(SENTENCES, MOVED, links_from_rows(links)).save(out)
    )
    (tmp_path / "text.conllu").write_text("1\tleft\t_\tVERB\t_\t_\t0\troot\t_\t_\n\n")
    (tmp_path / "text").write_text("left\n")
    (tmp_path / "links").write_text("0-0\n")
    files = {"source": tmp_path / "text.conllu", "target": tmp_path / "text", "links": tmp_path / "links"}
    lattice = {"method": "subjects", "training": training}
    settings = SystemSettings(data={"train": files, "dev": files}, lattice=lattice, realign=realign)
    plan = SystemPlan(Store(tmp_path / "stages"), settings, Hardware(), None)
    check_plans([plan], (), None)

    corpus = Corpus.load(plan.parts["table"].arguments[0].folder())
    assert (list(corpus.words), list(corpus.target)) == (source, MOVED * (len(source) // 2))
    assert [row.tolist() for row in corpus.links.rows()] == new_links
    assert ("not aligned again" in caplog.text) == (training == "alignment" and not realign)
