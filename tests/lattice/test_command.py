import json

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
from neureo.translator.directory import assemble_model
from neureo.translator.settings import ModelParts, ModelSpec
from tests.lattice.examples import parsed, tagged, texts
from tests.lattice.plf import parse_plf

FILES = {"text": "came Ali\n\n", "tags": "V N\n\n", "chunks": "B-VP B-NP\n\n", "links": "0-1 1-0\n\n"}
BOTH_ORDERS = ['["came Ali", "Ali came"]', "[]"]


@pytest.fixture
def records(tmp_path):
    for name, content in FILES.items():
        (tmp_path / name).write_text(content)

    def run(method, output_format="paths", files=("tags",), **settings):
        tags, *others = (tmp_path / name if name in files else None for name in ("tags", "model", "chunks", "links"))
        job = LatticeJob({"method": method, **settings}, InputSpec(tmp_path / "text", "text", True, tags), *others)
        return list(lattice_records(job, output_format))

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
