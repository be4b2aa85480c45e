"""Whole sentences that come back, also with other marks."""

import pytest

from neureo.errors import InputError
from neureo.model.memory import Memory, Recalled, save_memory, save_memory_shard
from neureo.storage import load_arrays, save_arrays


def memory_of(tmp_path, pairs):
    pairs, shards = list(pairs), [tmp_path / name for name in ("first", "empty", "last")]
    for shard, own in zip(shards, (pairs[:1], [], pairs[1:]), strict=True):
        save_memory_shard(shard, own)
    save_memory(tmp_path / "memory", shards, tokenized=False)
    return Memory(tmp_path / "memory", lambda number: number.replace(",", "."))


def text(memory, line):
    return (recalled := memory.recall(line, tokenized=False)) and recalled.text


@pytest.mark.parametrize(
    ("source", "target", "line", "expected"),
    [
        ("Größe  ändern", "Re-size  it", " Gro\u0308ße ändern", "Re-size  it"),
        ("Datei öffnen", "Open file", "datei öffnen", None),
        ("Seite 1 von 20", "Of 20, page 1", "Seite 7 von 1", "Of 1, page 7"),
        ("Um 1,5 Prozent", "By 1.5 percent", "Um 12,25 Prozent", "By 12.25 percent"),
        ("3 von 3", "3 of 3", "3 von 4", "3 of 4"),
        ("1 Datei in 5", "One file in 5", "1 Datei in 6", "One file in 6"),
        ("1 Datei", "One file", "2 Datei", None),
        ("Am 5. 5. um 5", "On 5 May at 5", "Am 6. 7. um 8", None),
        ("Lösche %s", "Delete %s", "Lösche {name}", "Delete {name}"),
        ("Lösche %s", "Delete %s", "Lösche 12", None),
        ("Siehe www.a.org", "See www.a.org", "Siehe https://b.com/x", "See https://b.com/x"),
        ("Ein <b>Wort</b>", "A <b>word</b>", 'Ein <g id="2">Wort</g>', 'A <g id="2">word</g>'),
        ("Ein <b>Wort</b>", "A <b>word</b>", "Ein Wort", "A word"),
        ("Nenne <file>", "Name <Datei>", "Nenne", None),
        ("Fertig.", "Done.", "Fertig!", "Done!"),
        ("<b>Fertig.</b>", "<b>完了。</b>", "<b>Fertig!</b>", "<b>完了！</b>"),
        ("Fertig.", "Done", "Fertig!", None),
        ("Fertig.", "Done.", "Fertig?", None),
    ],
)
def test_a_line_that_differs_only_in_its_marks(tmp_path, source, target, line, expected):
    learned = memory_of(tmp_path, [])
    learned.add(source, target, tokenized=False)
    for memory in (learned, memory_of(tmp_path / "trained", [(source, target)])):
        assert (text(memory, source), text(memory, line)) == (target, expected)


def test_tags_in_other_places_are_left_to_be_put_in(tmp_path):
    memory = memory_of(tmp_path, [("Ein <b>Wort</b>", "A <b>word</b>")])
    assert memory.recall("<i>Ein</i> Wort", False) == Recalled("A word", ["<i>", "</i>"])


def test_training_text_gives_the_most_frequent_translation_and_learning_the_latest(tmp_path):
    filler = [(f"Wort {'x' * size}", f"Word {'x' * size}") for size in range(300)]
    pages = [("Seite 1", "Sheet 1"), ("Seite 2", "Page 2"), ("Seite 3", "Page 3")]
    memory = memory_of(tmp_path, [("Ja", "Yeah"), *filler, ("Ja", "Yes"), *pages, ("Ja", "Yes"), ("Ja", "Aye")])
    assert [text(memory, source) for source, _ in filler] == [target for _, target in filler]
    assert [text(memory, line) for line in ("Ja", "Seite 1", "Seite 9")] == ["Yes", "Sheet 1", "Page 9"]
    for source, target in [("Ja", "Sure"), ("Ja", "Sure"), ("Ja", "Right"), ("Seite 4", "Leaf 4"), ("Seite 5", "P. 5")]:
        memory.add(source, target, tokenized=False)
    assert [text(memory, line) for line in ("Ja", "Seite 4", "Seite 1")] == ["Right", "Leaf 4", "P. 1"]


def test_raw_and_tokenised_lines_are_kept_apart(tmp_path):
    memory = memory_of(tmp_path, [("a", "raw")])
    assert memory.recall("a", tokenized=True) is None
    memory.add("a", "tokenised", tokenized=True)
    assert (text(memory, "a"), memory.recall("a", tokenized=True).text) == ("raw", "tokenised")


def test_a_training_pair_that_is_no_translation_is_left_out(tmp_path):
    memory = memory_of(tmp_path, [("Leer", ""), ("Ja", "A whole sentence that slipped into this line")])
    assert text(memory, "Leer") is text(memory, "Ja") is None


def test_damage_is_reported(tmp_path):
    memory_of(tmp_path, [("Ja", "Yes")])
    arrays, tokenized = load_arrays(tmp_path / "memory")
    save_arrays(tmp_path / "damaged", arrays | {"text": arrays["text"][::-1]}, tokenized)
    with pytest.raises(InputError, match="is damaged"):
        Memory(tmp_path / "damaged", str).recall("Ja", tokenized=False)
