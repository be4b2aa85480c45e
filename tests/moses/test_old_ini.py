from contextlib import suppress

import pytest
from hypothesis import given

from neureo.core.errors import InputError
from neureo.moses.ini import read_moses_ini
from tests.phrases.examples import damaged

OLD = """\
[mapping]
T 0
[ttable-file]
0 0 0 2 my table
[lmodel-file]
8 0 5 lm
0 0 3 lm
[ttable-limit]
7
0
[distortion-file]
0-0 hier-msd-bidirectional-fe-allff 6 orientations
[weight-d]
0.5
1
2
3
4
5
6
[weight-l]
0.25
-0.25
[weight-t]
0.2
1e-3
[weight-w]
-1
[distortion-limit]
6
"""
MODERN = """\
[distortion-limit]
6
[feature]
UnknownWordPenalty
WordPenalty
Distortion
PhraseDictionaryMemory name=TranslationModel0 table-limit=7 path=my table
LexicalReordering type=hier-msd-bidirectional-fe path=orientations
KENLM name=LM0 order=5 path=lm
SRILM name=LM1 order=3 path=lm
[weight]
WordPenalty0= -1
Distortion0= 0.5
TranslationModel0= 0.2 0.001
LexicalReordering0= 1 2 3 4 5 6
LM0= 0.25
LM1= -0.25
"""


@pytest.fixture
def read(tmp_path):
    for name in ("my table.gz", "orientations", "lm"):
        (tmp_path / name).touch()

    def read(content):
        (tmp_path / "moses.ini").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_moses_ini(tmp_path / "moses.ini")

    return read


@pytest.mark.parametrize(
    "content",
    [
        OLD,
        OLD.replace("0 0 0 2", "0 0 2").replace("hier-msd", "hier-orientation"),
        OLD.replace("0.5\n1\n2\n", "0.5\n[weight-lr]\n1 2\n"),
        OLD.replace("[weight-t]", "[tm]").replace("\n", " \r\n").replace("8 0 5 ", "9\t0\t5\t"),
        OLD + "[weight-u]\n1\n[generation-file]\n",
    ],
)
def test_it_loads_as_its_modern_form(read, caplog, content):
    assert read(content) == read(MODERN)
    assert not caplog.text


def test_lattice_weight_and_phrase_penalty(read):
    ini = read(OLD + "[inputtype]\n2\n[weight-i]\n0.75\n[weight-p]\n0.125\n")
    assert [ini.of_kind(kind)[0].weights for kind in ("input", "phrase_penalty")] == [(0.75,), (0.125,)]


def test_spare_weights_are_noticed(read, caplog):
    read(OLD.replace("0-0 hier", "#"))
    assert "line 15: ignoring 6 spare weights of [weight-d]" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1e-3\n", "", r"line 4: needs 2 weights under \[weight-t\], but 1 are left"),
        ("1e-3", "much", "line 26: .*finite number"),
        ("0 0 0 2", "12 0 0 2", "line 4: .*binary table.*change this line to `0 0 0 2 /.*/my table.gz`"),
        ("0 0 0 2", "6 0 0 2", "line 4: .*chart models"),
        ("0 0 0 2", "8 0 0 2", "line 4: a phrase table of type 8"),
        ("0 0 0 2", "0 0 0,1 2", "line 4: .*factors"),
        ("0 0 0 2", "2", "line 4: .*Write it as in"),
        ("0 0 3 lm", "5 0 3 lm", "line 7: a language model of type 5"),
        ("0 0 3 lm", "0 0 3 absent", "line 7: LM1: there is no file"),
        ("[weight-w]", "[generation-file]\n0 1 2 file\n[weight-w]", "generation steps"),
        ("[weight-w]", "[inputtype]\n2\n[weight-i]\n1\n1\n[weight-w]", "second input weight"),
    ],
)
def test_refusal_names_the_old_line(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(OLD.replace(old, new))


@given(damaged(OLD.encode()))
def test_damage_gives_our_error_or_a_usable_ini(read, content):
    with suppress(InputError):
        assert all(feature.weights for feature in read(content).features)
