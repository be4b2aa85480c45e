import json
import math

import pytest

from neureo.cli.jobs.inputs import InputSpec
from neureo.cli.jobs.lattices import LatticeJob, lattice_records
from neureo.core.errors import NeureoError
from neureo.data.conllu import format_conllu
from neureo.lattice.builder import LatticeBuilder
from neureo.lattice.jsonl import parse_lattice
from neureo.lattice.pos_rules import parse_rule
from neureo.lattice.settings import LatticeSettings
from neureo.lm.counting import learn_tagger
from neureo.search.settings import SearchSettings
from neureo.text.escapes import unescape
from neureo.translator.directory import assemble_model, load_directory
from neureo.translator.frontend import Frontend
from neureo.translator.settings import ModelParts, ModelSpec
from tests.lattice.examples import parsed, tagged, texts
from tests.lattice.plf import parse_plf

FILES = {"text": "came Ali\n\n", "tags": "V N\n\n", "chunks": "B-VP B-NP\n\n", "links": "0-1 1-0\n\n"}
BOTH_ORDERS = ['["came Ali", "Ali came"]', "[]"]


@pytest.fixture
def records(tmp_path):
    for name, content in FILES.items():
        (tmp_path / name).write_text(content)

    def run(method, output_format="paths", files=("tags",), symbols=None, **settings):
        tags, *others = (tmp_path / name if name in files else None for name in ("tags", "model", "chunks", "links"))
        job = LatticeJob({"method": method, **settings}, InputSpec(tmp_path / "text", "text", True, tags), *others)
        return list(lattice_records(job._replace(symbols=symbols), output_format))

    return run


def test_subjects_read_conllu_and_take_overrides(neureo):
    conllu = format_conllu(parsed("came/VERB/0/root Ali/NOUN/1/nsubj")) + "\n# text =\n"
    assert neureo("lattice", "subjects", "subjects=force", "--tokenized", stdin=conllu).stdout == (
        "((('Ali',1.0,1),),(('came',1.0,1),),)\n()\n"
    )


def test_every_format_has_one_record_for_each_line(records):
    assert records("verb-chunks") == records("verb-chunks", files=["chunks"]) == BOTH_ORDERS
    for output_format, read in (("plf", parse_plf), ("lattice", parse_lattice)):
        assert [texts(read(line)) for line in records("verb-chunks", output_format)] == [["came Ali", "Ali came"], [""]]


def test_openfst_reads_the_same_paths_words_and_weights(records, tmp_path):
    kaldifst = pytest.importorskip("kaldifst")
    (tmp_path / "text").write_text("came <eps> 12\u00a0500 today\n\nleft today\n", "utf-8")
    (tmp_path / "tags").write_text("V N PRP ADV\n\nV ADV\n")
    written = records("verb-chunks", "fst", symbols=tmp_path / "words.txt")
    symbols = kaldifst.SymbolTable.read_text(str(tmp_path / "words.txt"))

    def paths(fst, state, cost=0.0, arcs=()):
        if (final := fst.final(state).value) != math.inf:
            yield arcs, round(cost + final, 4)
        for arc in kaldifst.ArcIterator(fst, state):
            labels = arc.ilabel - 1, unescape(symbols.find(arc.olabel))
            yield from paths(fst, arc.nextstate, cost + arc.weight.value, (*arcs, labels))

    counts = []
    for text, line in zip(written, records("verb-chunks", "lattice"), strict=True):
        fst, lattice = kaldifst.compile(text), parse_lattice(line)
        expected = [
            (
                tuple((at, lattice.sentence.words[at]) for at in lattice.positions[path]),
                -lattice.log_weights[path].sum(),
            )
            for path in lattice.paths()
        ]
        assert sorted(paths(fst, fst.start)) == sorted((arcs, round(float(cost), 4)) for arcs, cost in expected)
        counts.append(len(expected))
    assert counts[0] > 2 and counts[1:] == [1, 2]


def test_links_give_the_oracle_and_statistics(records):
    assert records("verb-chunks", files=["tags", "links"]) == ['["Ali came"]', "[]"]
    (line,) = records("verb-chunks", "statistics", ["tags", "links"])
    assert {"edges": 4, "sentences_needing_a_move": 1}.items() <= json.loads(line).items()


def test_learned_rules_can_be_saved_and_used(records, tmp_path):
    (tmp_path / "rules").write_text("\n".join(records("pos-rules", "rules", ["tags", "links"], rules={"min_count": 1})))
    assert records("pos-rules", rules={"file": tmp_path / "rules"}) == BOTH_ORDERS


def test_a_model_brings_its_rules_and_its_tagger(records, tmp_path):
    LatticeBuilder(LatticeSettings(method="pos-rules"), [parse_rule("short 0.5 V N -> 1 0")]).save(tmp_path / "builder")
    learn_tagger([tagged("came/V Ali/N")]).save(tmp_path / "tagger")
    assemble_model(
        tmp_path / "model", ModelSpec(), ModelParts(lattice=tmp_path / "builder", tagger=tmp_path / "tagger")
    )
    assert records("pos-rules", files=["model"]) == records("verb-chunks", files=["model"]) == BOTH_ORDERS
    assert records("pos-rules", files=["model"], rules={"short_threshold": 0.6})[0] == '["came Ali"]'
    # Its rules cannot read tags of another set, but a user's own rules can.
    (tmp_path / "tags").write_text("VERB PROPN\n\n")
    (tmp_path / "rules").write_text("short 0.5 VERB PROPN -> 1 0")
    assert records("pos-rules", files=["model", "tags"]) == BOTH_ORDERS
    assert records("pos-rules", files=["model", "tags"], rules={"file": tmp_path / "rules"}) == BOTH_ORDERS
    (prepared,) = Frontend(load_directory(tmp_path / "model"), SearchSettings()).prepare(
        [tagged("came/VERB Ali/PROPN")]
    )
    assert texts(prepared.lattice) == ["came Ali", "Ali came"]


@pytest.mark.parametrize(
    ("method", "files", "message"),
    [
        ("pos-rules", ["tags"], "no rules"),
        ("waw", [], "need a WaW model"),
        ("verb-chunks", [], "no tags"),
        ("subjects", ["tags"], "no dependency tree"),
    ],
)
def test_what_a_method_lacks_is_named(records, method, files, message):
    with pytest.raises(NeureoError, match=message):
        records(method, files=files)
