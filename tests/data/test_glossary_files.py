import pytest

from neureo.core.errors import InputError
from neureo.translator.glossary import glossary_pairs

TERMS = [("Garten", "yard"), ("rotes Haus", "red house")]


def table(header, row="{0}\t{1}"):
    return header + "".join(row.format(*pair) + "\n" for pair in TERMS)


@pytest.mark.parametrize(
    "text",
    [
        table(""),
        table("de\ten\n"),
        table("Our terms\n\nSource term\tTarget term\n"),
        table("Term\tTranslation\tNote\n", "{0}\t{1}\tchecked"),
        table("id;de-DE;en-GB;comment\n", "7;{0};{1};"),
        table("Source (de)\tTarget (en)\n"),
        table("German term,English term\n", "{0},{1}"),
    ],
)
@pytest.mark.parametrize("languages", [("de", "en"), (None, None)])
def test_a_glossary_is_read_as_a_corpus_table_is(tmp_path, text, languages):
    (tmp_path / "terms").write_text(text)
    assert glossary_pairs(tmp_path / "terms", languages) == TERMS


def test_the_models_languages_pick_the_columns(tmp_path):
    (tmp_path / "terms").write_text(table("English\tFrench\tGerman\n", "{1}\t?\t{0}"))
    assert glossary_pairs(tmp_path / "terms", ("de", "en")) == TERMS
    with pytest.raises(InputError, match=r"line 1: has the columns english, french, german.*`source` and `target`"):
        glossary_pairs(tmp_path / "terms")


def test_a_glossary_may_have_no_terms_yet(tmp_path):
    for text in ("", "\n", "source\ttarget\n"):
        (tmp_path / "terms").write_text(text)
        assert glossary_pairs(tmp_path / "terms") == []
