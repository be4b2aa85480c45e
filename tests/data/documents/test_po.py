import shutil
import subprocess

import pytest

from neureo.core.errors import InputError
from neureo.data.documents import translate_document
from tests.data.documents.translators import pairs, shout, texts, translated_as, warning_of

ENGLISH = "nplurals=2; plural=(n != 1);"
RUSSIAN = "nplurals=3; plural=(n%10==1 && n%100!=11 ? 0 : n%10>=2 && n%10<=4 && (n%100<10 || n%100>=20) ? 1 : 2);"


def header(plural_forms=ENGLISH, language="de"):
    fields = f"Language: {language}", "Content-Type: text/plain; charset=UTF-8", f"Plural-Forms: {plural_forms}"
    return 'msgid ""\nmsgstr ""\n' + "".join(f'"{field}\\n"\n' for field in fields) + "\n"


CATALOGUE = r"""# A note
#: main.c:3
#, no-wrap
msgctxt "menu"
msgid "open the \"door\""
msgstr ""

msgid "done"
msgstr   "fertig"

#, fuzzy
msgid "unsure"
msgstr "vielleicht"

#, fuzzy
#~ msgid "old"
#~ msgstr ""

#| msgid "usage"
msgid ""
"  usage:\n"
"\tc:\\run \303\244\n"
msgstr ""

msgid "..."
msgstr ""
"""
DRAFTED = r"""# Neureo: not translated: door
# A note
#: main.c:3
#, fuzzy, no-wrap
msgctxt "menu"
msgid "open the \"door\""
msgstr "OPEN THE \"DOOR\""

msgid "done"
msgstr   "fertig"

#, fuzzy
msgid "unsure"
msgstr "vielleicht"

#, fuzzy
#~ msgid "old"
#~ msgstr ""

#, fuzzy
#| msgid "usage"
msgid ""
"  usage:\n"
"\tc:\\run \303\244\n"
msgstr ""
"  USAGE:\n"
"\tC:\\RUN Ä\n"

#, fuzzy
msgid "..."
msgstr "..."
"""


def test_only_empty_entries_change_and_they_become_fuzzy_drafts_with_notes():
    assert translate_document(header() + CATALOGUE, "po", warning_of("door")) == header() + DRAFTED
    assert texts(header() + DRAFTED, "po") == []


@pytest.mark.skipif(not shutil.which("msgfmt"), reason="gettext is not installed")
def test_gettext_accepts_the_drafts_of_a_file_from_windows():
    given = "\ufeff" + (header(RUSSIAN) + CATALOGUE + '\nmsgid "a"\nmsgid_plural "b"\nmsgstr[0] ""\n').replace(
        "\n", "\r\n"
    )
    drafted = translate_document(given, "po", shout)
    assert drafted.count("\n") == drafted.count("\r\n")
    subprocess.run(["msgfmt", "--check", "--use-fuzzy", "-o", "-", "-"], input=drafted.encode(), check=True)


@pytest.mark.parametrize(
    ("plural_forms", "singular", "forms"),
    [
        (ENGLISH, "one file", ["ONE FILE", "%D FILES"]),
        ("nplurals=1; plural=0;", "%d file", ["%D FILES"]),
        (RUSSIAN, "%d file", ["%D FILE", "%D FILES", "%D FILES"]),
        (RUSSIAN, "one file", ["%D FILES"] * 3),  # the first form serves 21 too
        ("nplurals=3; plural=n==0 ? 0 : n==1 ? 1 : 2;", "one file", ["%D FILES", "ONE FILE", "%D FILES"]),
    ],
)
def test_each_plural_form_of_the_language_is_filled(plural_forms, singular, forms):
    entry = f'msgid "{singular}"\nmsgid_plural "%d files"\n'
    drafted = translate_document(f'{header(plural_forms)}{entry}msgstr[0] ""\nmsgstr[1] ""\n', "po", shout)
    assert drafted.endswith(entry + "".join(f'msgstr[{at}] "{form}"\n' for at, form in enumerate(forms)))


def test_a_form_that_a_person_wrote_stays(caplog):
    entry = 'msgid "a"\nmsgid_plural "b"\nmsgstr[0] "eins"\nmsgstr[1] "{}"'
    assert translate_document(entry.format(""), "po", shout) == "#, fuzzy\n" + entry.format("B")
    assert "no Plural-Forms" in caplog.text


@pytest.mark.parametrize("translation", [None, "", " "])
def test_an_entry_without_a_translation_is_left_alone(translation):
    assert translated_as('msgid "a"\nmsgstr ""\n', "po", translation) == 'msgid "a"\nmsgstr ""\n'


@pytest.mark.parametrize(
    ("source", "translation", "is_safe"),
    [
        ("a (% used)", "A (benutzt%)", False),
        ("%s a %d", "%d A %s", False),
        ("%1$s a %2$d, 5%%", "%2$d A %1$s", True),
        ("%<PRIu64> a %-5.2f", "A %<PRIu64> %-5.2f", True),
    ],
)
def test_a_format_string_gets_no_draft_that_printf_would_misread(source, translation, is_safe, caplog):
    entry = f'#, c-format\nmsgid "{source}"\nmsgstr ""\n'
    assert (translation in translated_as(entry, "po", translation)) == is_safe == (not caplog.text)
    assert translation in translated_as(entry.replace("c-format", "no-c-format"), "po", translation)


def test_only_finished_entries_are_pairs():
    plural = '\nmsgid "%d file"\nmsgid_plural "%d files"\nmsgstr[0] "%d а"\nmsgstr[1] "%d б"\nmsgstr[2] "%d в"\n'
    expected = [("done", "fertig"), ("%d file", "%d а"), ("%d files", "%d в")]
    assert pairs(header(RUSSIAN) + CATALOGUE + plural, "po") == expected


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ('msgid "a"\nmsgstr "b\n', "line 2: has text that is no keyword"),
        ('msgid "a"\nmsgstr "say "b""\n', "line 2: has text that is no keyword"),
        ('msgid "a"\nmsgstr ""\n\nmsgid "b"\n', "line 4: ends in an entry without msgstr"),
        ('msgid "a"\n\nmsgid "b"\nmsgstr ""\n', "line 3: has msgid where msgstr should be"),
        ('msgid "a"\nmsgstr ""\nmsgstr ""\n', "line 3: has msgstr where msgid should be"),
        ('msgid "a"\nmsgid_plural "b"\nmsgstr[1] ""\n', r"line 3: has msgstr\[1\] where msgstr\[0\]"),
        ('msgid ""\n"c:\\path"\nmsgstr ""\n', "line 2: has an escape"),
        ('msgid "a"\n<<<<<<< HEAD\nmsgstr ""\n', "line 2: has text"),
        (header("nplurals=2; plural=n/0;"), "line 1: its Plural-Forms"),
        (header("nplurals=2; plural=exit();"), "line 1: its Plural-Forms"),
    ],
)
def test_damage_is_named_with_its_line(text, fault):
    with pytest.raises(InputError, match=fault):
        texts(text, "po")


def test_a_catalogue_for_another_language_is_refused():
    with pytest.raises(InputError, match="is for fr_CA, but the model translates into de"):
        translate_document(header(language="fr_CA") + CATALOGUE, "po", shout, "de")
    assert "OPEN" in translate_document(header(language="de_AT") + CATALOGUE, "po", shout, "deu")
