import pytest

from neureo.core.errors import InputError
from neureo.data.conllu import format_conllu
from neureo.evaluation.subjects import subject_errors
from tests.lattice.examples import parsed

GOLD = "v/VERB/0/root a/NOUN/1/nsubj b/NOUN/2/nmod c/NOUN/2/nmod d/NOUN/1/obj"
PARSES = [
    GOLD,
    "v/VERB/0/root a/NOUN/1/nsubj b/NOUN/2/nmod c/NOUN/2/nmod d/NOUN/2/nmod",  # one constituent too long
    "v/VERB/0/root a/NOUN/1/nsubj b/NOUN/1/obl c/NOUN/1/obl d/NOUN/1/obj",  # two too short
    "v/VERB/0/root a/NOUN/5/nsubj b/NOUN/2/nmod c/NOUN/2/nmod d/NOUN/1/obj",  # the wrong head
    "v/VERB/0/root a/NOUN/1/obj b/NOUN/2/nmod c/NOUN/2/nmod d/NOUN/1/nsubj",  # the wrong word
]


def written(path, trees):
    path.write_text("\n".join(format_conllu(parsed(tree)) for tree in trees))
    return path


def test_each_kind_of_error_is_counted(tmp_path):
    errors = subject_errors(written(tmp_path / "gold", [GOLD] * 5), written(tmp_path / "parsed", PARSES))
    assert errors["all"] == {
        "gold_subjects": 5,
        "parsed_subjects": 5,
        "shared_subjects": 4,
        "false_subjects": 20,
        "missed_subjects": 20,
        "wrong_attachment": 25,
        "wrong_span": 50,
        "too_long": 25,
        "too_short": 25,
        "wrong_left_edge": 0,
        "repaired_by_one_constituent": 50,
        "right_span_after_repair": 75,
    }
    assert errors["matrix"]["missed_subjects"] == 40


def test_files_with_other_sentences_are_refused(tmp_path):
    with pytest.raises(InputError, match="sentence 2"):
        subject_errors(written(tmp_path / "gold", [GOLD] * 2), written(tmp_path / "parsed", [GOLD]))
