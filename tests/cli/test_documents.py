import shutil

import pytest
from typer.testing import CliRunner

import neureo
from neureo.cli.main import app
from neureo.core.errors import InputError, NeureoError

GERMAN, ENGLISH = "Der Richter muss den Brief lesen.", "The judge must read the letter."


def run(*arguments, **options):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **options)


def translate(model, path, text, *flags):
    path.write_bytes(text.encode())
    return run("translate", model, "--threads", 1, "-i", path, *flags)


def test_the_name_or_the_flag_chooses_the_format(raw_model, tmp_path):
    page = "> Der Richter muss\r\n> *den Brief* lesen.\r\n\r\n    den Brief\r\n"
    expected = b"> The judge must read *the letter*.\r\n\r\n    den Brief\r\n"
    assert translate(raw_model, tmp_path / "a.md", page).stdout_bytes == expected
    assert run("translate", raw_model, "--input-format", "markdown", input=page.encode()).stdout_bytes == expected
    assert "den Brief" not in translate(raw_model, tmp_path / "a.md", page, "--input-format", "text").stdout
    with pytest.raises(NeureoError, match="go with lines, not with markdown"):
        translate(raw_model, tmp_path / "a.md", page, "--nbest", 2)


def test_a_reviewed_draft_is_learned_and_fills_the_next_file(raw_model, tmp_path):
    model = shutil.copytree(raw_model, tmp_path / "model")
    source = 'Der Richter muss <g id="7">den Brief</g> lesen.'
    unit = f'<xliff version="1.2"><file><body><trans-unit><source>{source}</source></trans-unit></body></file></xliff>'
    drafted = translate(model, tmp_path / "a.xlf", unit).stdout
    assert '>The judge must read <g id="7">the letter</g>.</target>' in drafted
    (tmp_path / "b.xlf").write_text(drafted)
    with pytest.raises(InputError, match="no finished translation"):
        run("learn", model, tmp_path / "b.xlf")
    reviewed = drafted.replace("needs-review-translation", "final").replace("must read", "has to peruse")
    (tmp_path / "b.xlf").write_text(reviewed)
    run("learn", model, tmp_path / "b.xlf")
    page = translate(model, tmp_path / "a.html", "<h1>Der Richter muss <i>den Brief</i> lesen.</h1>").stdout
    assert page == "<h1>The judge has to peruse <i>the letter</i>.</h1>"


def test_a_segment_past_the_limit_is_named_and_may_be_left(raw_model, tmp_path, caplog):
    page = f"<p>{GERMAN}\n<p>{'Brief ' * 2001}"
    with pytest.raises(InputError, match=r"a\.html, line 2: a segment has 2,001 tokens"):
        translate(raw_model, tmp_path / "a.html", page)
    result = translate(raw_model, tmp_path / "a.html", page, "--keep-going")
    assert (result.exit_code, result.stdout) == (1, page.replace(GERMAN, ENGLISH))


def test_keep_going_learns_the_entries_around_a_bad_one(raw_model, tmp_path):
    model = shutil.copytree(raw_model, tmp_path / "model")
    entries = {"Zwirbel\\nBrief": "gizmo\\nepistle", "%d Brief": "one letter", "%s Wagen": "a car", "Wagen": "coach"}
    text = "".join(f'msgid "{source}"\nmsgstr "{target}"\n' for source, target in entries.items())
    (tmp_path / "en.po").write_text(text)
    with pytest.raises(InputError, match=r"line 3: .* loses the placeholder %d.*--keep-going"):
        run("learn", model, tmp_path / "en.po")
    assert run("learn", model, tmp_path / "en.po", "--keep-going").exit_code == 1
    corrections = neureo.load(model).model.memory.corrections
    assert [correction[:2] for correction in corrections] == [("Zwirbel\nBrief", "gizmo\nepistle"), ("Wagen", "coach")]
