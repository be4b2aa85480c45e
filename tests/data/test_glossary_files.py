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


@pytest.mark.parametrize(
    "text",
    [
        "# Glossary in tab-separated format\nGarten\tyard\tas in the catalogue\n# more\nrotes Haus\tred house\n",
        "# a\n" * 9 + "de\ten\nGarten\tyard\tchecked\nrotes Haus\tred house\n",
        table("", "{0}\t{1}\tchecked"),
        "# Terms, all of them\nGarten,yard,checked\nrotes Haus,red house\n",
    ],
)
def test_rows_may_have_notes_and_comments_between_them(tmp_path, text, caplog):
    path = tmp_path / ("terms.txt" if "\t" in text else "terms.csv")
    path.write_text(text)
    assert glossary_pairs(path) == TERMS
    assert "without a translation" not in caplog.text


def test_terms_without_a_translation_are_skipped_with_a_notice(tmp_path, caplog):
    (tmp_path / "terms").write_text("Baum\t\n" + table("") + "Hof\nDach\t\task Eva\n")
    assert glossary_pairs(tmp_path / "terms") == TERMS
    assert "skipped: 3, from line 1" in caplog.text
    (tmp_path / "terms").write_text("Baum\t\nHof\t\n")
    assert glossary_pairs(tmp_path / "terms") == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("", "{0} {1}"), "no row with two columns"),
        (table("", "7\t{0}\t{1}"), "no header"),
        (table("", "{0}\t\t{1}"), "no header"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(tmp_path, text, cause):
    (tmp_path / "terms").write_text(text)
    with pytest.raises(InputError, match=cause):
        glossary_pairs(tmp_path / "terms")


@pytest.mark.parametrize(
    "names", [("martif", "termEntry", "langSet", "tig"), ("tbx", "conceptEntry", "langSec", "termSec")]
)
def test_tbx_gives_the_preferred_or_admitted_terms(tmp_path, names, caplog):
    root, entry, section, group = names

    def terms(language, *spellings):
        written = (
            f'<{group}><term>{term}</term><termNote type="administrativeStatus">{status}</termNote></{group}>'
            for term, _, status in (spelling.partition(":") for spelling in spellings)
        )
        return f'<{section} xml:lang="{language}">{"".join(written)}</{section}>'

    concepts = (
        terms("en-GB", "garden", "yard:preferredTerm-admn-sts") + terms("de", "Garten"),
        terms("de", "Auto", "Wagen:deprecatedTerm-admn-sts") + terms("en-GB", "car", "auto:supersededTerm-admn-sts"),
        terms("de", "Hof"),
    )
    body = "".join(f"\n<{entry}><descrip>x</descrip>{concept}</{entry}>" for concept in concepts)
    (tmp_path / "terms.tbx").write_text(f'<{root} xml:lang="de"><text><body>{body}</body></text></{root}>', "utf-16")
    assert glossary_pairs(tmp_path / "terms.tbx") == [("Garten", "yard"), ("Auto", "car"), ("Wagen", "car")]
    assert "skipped: 1, from line 4" in caplog.text
    assert glossary_pairs(tmp_path / "terms.tbx", ("en", "de"))[:2] == [("garden", "Garten"), ("yard", "Garten")]
