"""Markup, glossaries and `--keep-going`, from a user's line to the output."""

import math
import subprocess
import sys

import pytest

import neureo as api


def translate(ini, line, tokenized=True, **options):
    return api.load(ini, **{"xml_input": "exclusive"} | options).translate([line], tokenized=tokenized)[0]


@pytest.mark.parametrize("engine", ["compiled", "batched"])
@pytest.mark.parametrize("beam", [1, 24])
@pytest.mark.parametrize(
    ("line", "orders"),
    [
        ("das haus <wall/> rot", {(0, 1, 2), (1, 0, 2)}),
        ("<zone> das haus </zone> rot", {(0, 1, 2), (1, 0, 2), (2, 0, 1), (2, 1, 0)}),
        ("das <zone> haus <wall/> rot </zone>", {(0, 1, 2), (1, 2, 0)}),
    ],
)
def test_walls_and_zones_leave_only_their_orders(ini, engine, beam, line, orders):
    (entries,) = api.load(ini, xml_input="exclusive", engine=engine, beam=beam).nbest([line], 100, tokenized=True)
    assert entries and {tuple(entry.order) for entry in entries} <= orders


def test_without_the_flag_markup_is_text(ini):
    assert "<wall/>" in translate(ini, "das haus <wall/> rot", xml_input=None).split()
    assert translate(ini, "das haus rot") == "the red house"


def test_an_exclusive_offer_is_forced_and_an_inclusive_one_competes(ini):
    line = 'das <n translation="hut||big barn" prob="0.4||0.6">haus</n>'
    assert translate(ini, line, xml_input="inclusive") == "the house"
    (entries,) = api.load(ini, xml_input="exclusive", distortion_limit=0).nbest([line], 9, tokenized=True)
    tables = {entry.text: entry.features["Table"][0] for entry in entries}
    assert tables == pytest.approx({"the hut": math.log(0.9 * 0.4**0.5), "the big barn": math.log(0.9 * 0.6**0.5)})


@pytest.mark.parametrize("tokenized", [True, False])
@pytest.mark.parametrize("mode", ["exclusive", "inclusive"])
def test_an_entity_is_forced(ini, mode, tokenized):
    line = 'das <ne translation="@num@" entity="12">haus</ne>'
    assert translate(ini, line, tokenized, xml_input=mode, distortion_limit=0) == "the 12"


def test_an_offer_in_raw_text_is_spelt_as_given(ini):
    line = 'das <n translation="AT&amp;T\'s (U.S.) HQ">haus</n>.'
    assert translate(ini, line, tokenized=False, distortion_limit=0) == "the AT&T's (U.S.) HQ."


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("das <zone> haus", "column 5, <zone> is never closed"),
        ("das </zone>", "column 5, </zone> closes nothing"),
        ("<zone> <n> das </zone> </n>", "column 16, </zone> comes while <n> is open"),
        ("das <n translation=a>haus</n>", "column 5, a tag is malformed"),
        ('<n translation="a||b" prob="1">haus</n>', "`prob` has 1 values and `translation` has 2"),
        ('<n translation="a" prob="much">haus</n>', "'much' is no probability"),
        ('<n translation="a"> </n>', "has a translation but no words"),
        ('<n translaton="a">haus</n>', "`translaton` but no `translation`"),
        ('<n translation="a">das <wall/> haus</n>', "<wall> lies inside a tag with a translation"),
    ],
)
def test_bad_markup_is_named_with_its_place(ini, line, message):
    with pytest.raises(api.NeureoError, match=f"Sentence 2: .*{message}".replace("|", r"\|")):
        api.load(ini, xml_input="exclusive").translate(["das", line], tokenized=True)


@pytest.mark.parametrize("tokenized", [True, False])
def test_a_glossary_forces_the_longest_term_everywhere(ini, tmp_path, tokenized):
    (tmp_path / "terms.tsv").write_text("haus\tiHouse\r\nhaus rot\tRed-Brick Inn\r\n", "utf-8-sig")
    translator = api.load(ini, glossary=tmp_path / "terms.tsv", distortion_limit=0)
    lines = ["haus das haus rot das haus", "hausboot"]
    assert translator.translate(lines, tokenized=tokenized) == ["iHouse the Red-Brick Inn the iHouse", "hausboot"]


def test_markup_wins_over_the_glossary(ini):
    line = 'haus <n translation="hut">haus</n>'
    assert translate(ini, line, glossary={"haus": "inn"}, distortion_limit=0) == "inn hut"


def test_keep_going_answers_each_bad_line_with_an_empty_one(model_folder, tmp_path):
    (tmp_path / "terms.tsv").write_text("rot\tcrimson\n")
    lines = ["grün".encode(), b"haus " * 2001, b"das <zone> haus", b"\xff\xfe haus", b"rot"]
    flags = ["--tokenized", "--xml-input", "exclusive", "--glossary", tmp_path / "terms.tsv", "--keep-going"]
    command = [sys.executable, "-m", "neureo", "translate", model_folder, *flags]
    result = subprocess.run(command, input=b"\n".join(lines) + b"\n", capture_output=True)
    assert (result.returncode, result.stdout.decode()) == (1, "grün\n\n\n\ncrimson\n")
    for words in ("line 2", "line 3: at column 5", "line 4", "3 of the inputs"):
        assert words in result.stderr.decode()
