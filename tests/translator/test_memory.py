"""The translation memory's two stores: training sentences and corrections."""

import json

import pytest

from neureo.core.errors import InputError
from neureo.core.storage import load_arrays, save_arrays
from neureo.translator.memory import (
    Correction,
    TranslationMemory,
    joined_corrections,
    read_corrections,
    save_sentences,
    save_sentences_shard,
    write_corrections,
)


def memory_of(tmp_path, pairs):
    pairs, shards = list(pairs), [tmp_path / name for name in ("first", "empty", "last")]
    for shard, own in zip(shards, (pairs[:1], [], pairs[1:]), strict=True):
        save_sentences_shard(shard, own)
    save_sentences(tmp_path / "memory", shards, tokenized=False)
    return TranslationMemory(tmp_path / "memory")


def correction(source, target, tokenized=False):
    return Correction(source, target, tokenized, source.split(), target.split(), [])


@pytest.mark.parametrize(
    ("source", "line", "is_recalled"),
    [
        ("Größe  ändern", " Gro\u0308ße ändern", True),
        ("Datei öffnen", "datei öffnen", False),
        ("Seite 1 von 20", "Seite 7 von 20", False),
        ("Lösche %s", "Lösche {name}", False),
        ("Ein Wort", "Ein <code>Wort</code>", False),
        ("Fertig.", "Fertig!", False),
    ],
)
def test_only_the_same_sentence_is_recalled(tmp_path, source, line, is_recalled):
    memory = memory_of(tmp_path, [(source, "As  trained")])
    memory.add([correction(source, "As  corrected")])
    expected = ("As  trained", "As  corrected") if is_recalled else (None, None)
    assert (memory.trained(line, False), memory.corrected(line, False)) == expected


def test_training_text_gives_the_most_frequent_translation_and_learning_the_latest(tmp_path):
    filler = [(f"Wort {'x' * size}", f"Word {'x' * size}") for size in range(300)]
    memory = memory_of(tmp_path, [("Ja", "Yeah"), *filler, ("Ja", "Yes"), ("Ja", "Yes"), ("Ja", "Aye")])
    assert [memory.trained(source, False) for source, _ in filler] == [target for _, target in filler]
    memory.add([correction("Ja", target) for target in ("Sure", "Sure", "Right")])
    assert (memory.trained("Ja", False), memory.corrected("Ja", False)) == ("Yes", "Right")


def test_raw_and_tokenised_lines_are_kept_apart(tmp_path):
    memory = memory_of(tmp_path, [("a", "raw")])
    memory.add([correction("a", "tokenised", tokenized=True)])
    assert (memory.trained("a", False), memory.trained("a", True)) == ("raw", None)
    assert (memory.corrected("a", False), memory.corrected("a", True)) == (None, "tokenised")
    assert memory.similar(["a"], False) == []


@pytest.mark.parametrize(
    ("stored", "own", "joined"), [("ab", "ac", "abc"), ("ab", "aba", "aba"), ("ab", "aa", "aba"), ("abc", "ab", "abc")]
)
def test_two_histories_of_corrections_are_joined(stored, own, joined):
    histories = ([correction("x", target) for target in history] for history in (stored, own))
    assert "".join(pair.target for pair in joined_corrections(*histories)) == joined


def test_of_equally_similar_corrections_the_latest_comes_first():
    memory = TranslationMemory()
    memory.add([correction(source, source.upper()) for source in ("a b 1", "a b 2", "a c 3", "x y z")])
    assert [pair.source for pair in memory.similar(["a", "b", "9"], False)] == ["a b 2", "a b 1", "a c 3"]


def test_a_file_of_corrections_may_be_edited_but_not_damaged(tmp_path):
    good, path = correction("a", "b"), tmp_path / "learned.jsonl"
    older = json.dumps({name: value for name, value in good._asdict().items() if name != "taught"})
    path.write_bytes(f"\ufeff{older}\r\n\r\n".encode())
    assert read_corrections(path) == [good]
    write_corrections(path, [good, good._replace(links=[(0, 1)])], path)
    with pytest.raises(InputError, match="line 2: is no correction"):
        read_corrections(path)


def test_damage_is_reported(tmp_path):
    memory_of(tmp_path, [("Ja", "Yes")])
    arrays, tokenized = load_arrays(tmp_path / "memory")
    save_arrays(tmp_path / "damaged", arrays | {"text": arrays["text"][::-1]}, tokenized)
    with pytest.raises(InputError, match="is damaged"):
        TranslationMemory(tmp_path / "damaged").trained("Ja", tokenized=False)
