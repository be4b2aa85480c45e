"""Whole sentences and their translations: those of the training text, and those that were learned since.

A sentence is found by the hash of its text, or else by that of its pattern, which leaves out what its marks say.
"""

import json
import zlib
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import regex
import xxhash

from neureo.errors import InputError
from neureo.ragged import offsets_of
from neureo.storage import load_arrays, save_arrays
from neureo.text.characters import normalize
from neureo.text.marks.patterns import Mark, find_marks

_BLOCK = 128  # sentences that are compressed together
_MOST_LENGTH_RATIO = 9  # beyond it, a training pair is no translation
_MAY_HAVE_MARKS = regex.compile(r"[\d<%{$@]|\w\.\w|://")
_STOPS = (".!…:;", "。！…：；")  # one may take another's place at the end of a sentence; a question is put otherwise


class Recalled(NamedTuple):
    text: str
    missing_tags: list[str]  # the line's, if the stored sentence had none or had them in other places


class _Entry(NamedTuple):
    target: str
    marks: Sequence[Sequence[str]]  # the source's, each as its kind and text
    tag_places: Sequence[int]  # in the source's pattern
    stop: str


class _Line(NamedTuple):
    keys: tuple[int, int]  # of the text and of the pattern
    marks: list[tuple[str, str]]
    tag_places: list[int]
    stop: str

    @classmethod
    def of(cls, text: str) -> "_Line":
        text = " ".join(normalize(text).split())
        found, pattern, tag_places, done = _marks(text), "", [], 0
        for start, end, kind in found:
            pattern, done = pattern + text[done:start] + ("" if kind == "tag" else f"\0{kind[0]}"), end
            tag_places += [len(pattern)] if kind == "tag" else []
        pattern = " ".join((pattern + text[done:]).split())
        stop = pattern[-1:] if pattern[-1:] in "".join(_STOPS) else ""
        keys = _hash(text, 0), _hash(pattern[:-1] + "." if stop else pattern, 1)
        return cls(keys, [(kind, text[start:end]) for start, end, kind in found], tag_places, stop)

    def entry(self, target: str) -> _Entry:
        return _Entry(target, *self[1:])


class Memory:
    """`write_number` puts a number of the source as the target language writes it."""

    def __init__(self, stored: Path | None, write_number: Callable[[str], str]) -> None:
        self._path, self._write_number = stored, write_number
        self._arrays: dict[str, Any] = {}
        self._tokenized: bool | None = None  # how the training text was given
        if stored:
            self._arrays, self._tokenized = load_arrays(stored)
        self._learned: dict[tuple[int, bool], _Entry] = {}

    def add(self, source: str, target: str, tokenized: bool) -> None:
        line = _Line.of(source)
        self._learned.update({(key, tokenized): line.entry(target) for key in line.keys})

    def recall(self, source: str, tokenized: bool) -> Recalled | None:
        """What was learned comes before the training text, and the same text before the same pattern."""
        if not self._learned and tokenized != self._tokenized:
            return None
        line = _Line.of(source)
        for find in (lambda key, tokenized: self._learned.get((key, tokenized)), self._trained):
            if entry := find(line.keys[0], tokenized):
                return Recalled(entry.target, [])
            if (entry := find(line.keys[1], tokenized)) and (adapted := self._adapted(entry, line)):
                return adapted
        return None

    def _trained(self, key: int, tokenized: bool) -> _Entry | None:
        if tokenized != self._tokenized:
            return None
        try:
            keys, offsets = self._arrays["keys"], self._arrays["offsets"]
            if (place := keys.searchsorted(np.uint64(key))) == len(keys) or keys[place] != np.uint64(key):
                return None
            block, row = divmod(int(self._arrays["rows"][place]), _BLOCK)
            return _Entry(*json.loads(zlib.decompress(self._arrays["text"][offsets[block] : offsets[block + 1]]))[row])
        except (LookupError, TypeError, ValueError, zlib.error) as error:
            raise InputError(self._path or "", None, f"is damaged ({error!r})", "Export the model again") from None

    def _adapted(self, entry: _Entry, line: _Line) -> Recalled | None:
        """The translation with the line's marks for the stored ones. Each that differs must be found in it."""
        keeps_tags, target = list(entry.tag_places) == line.tag_places, entry.target
        old, new = (
            [(kind, text) for kind, text in its if keeps_tags or kind != "tag"] for its in (entry.marks, line.marks)
        )
        changes, places = defaultdict(list), defaultdict(list)
        for (kind, before), (_, after) in zip(old, new, strict=True):
            changes[_identity(kind, before)].append(None if after == before else self._written(kind, after))
        for start, end, kind in _marks(target):
            places[_identity(kind, target[start:end])].append((start, end))
        edits = []
        for identity, texts in changes.items():
            if any(texts) and len(texts) != len(places[identity]):
                return None
            edits += [(*place, text) for place, text in zip(places[identity], texts, strict=False) if text]
        if not keeps_tags:
            tags = [(start, end, "") for start, end, kind in _marks(target) if kind == "tag"]
            if sorted(target[start:end] for start, end, _ in tags) != sorted(t for k, t in entry.marks if k == "tag"):
                return None
            edits += tags
        if line.stop != entry.stop:
            if (stop := _other_stop(target, entry.stop, line.stop)) is None:
                return None
            edits.append(stop)
        for start, end, text in sorted(edits, reverse=True):
            target = target[:start] + text + target[end:]
        return Recalled(target, [text for kind, text in line.marks if kind == "tag" and not keeps_tags])

    def _written(self, kind: str, text: str) -> str:
        return self._write_number(text) if kind == "number" else text


def save_memory_shard(path: Path, pairs: Iterable[tuple[str, str]]) -> None:
    keys, translations, blocks = array("Q"), array("Q"), []
    remaining = (pair for pair in pairs if 0 < max(map(len, pair)) <= _MOST_LENGTH_RATIO * min(map(len, pair)))
    while block := list(islice(remaining, _BLOCK)):
        lines = [_Line.of(source) for source, _ in block]
        for line, (_, target) in zip(lines, block, strict=True):
            keys.extend(line.keys)
            translations.extend(_Line.of(target).keys if line.marks else [_hash(target, 0)] * 2)
        entries = [line.entry(target) for line, (_, target) in zip(lines, block, strict=True)]
        blocks.append(zlib.compress(json.dumps(entries, ensure_ascii=False).encode(errors="surrogatepass")))
    arrays = {"keys": np.array(keys, np.uint64), "translations": np.array(translations, np.uint64)}
    sizes = np.array(list(map(len, blocks)), np.int64)
    save_arrays(path, arrays | {"text": np.frombuffer(b"".join(blocks), np.uint8), "sizes": sizes})


def save_memory(path: Path, shards: Sequence[Path], tokenized: bool) -> None:
    """Each text and each pattern keeps its most frequent translation, or the first of several."""
    parts = [load_arrays(shard)[0] for shard in shards]
    sources, translations, text, sizes = (
        np.concatenate([part[name] for part in parts]) for name in ("keys", "translations", "text", "sizes")
    )
    # A row has two keys, and a shard's last block may be short.
    first_rows = _BLOCK * offsets_of([len(part["sizes"]) for part in parts])[:-1]
    rows = [first + np.arange(len(part["keys"])) // 2 for first, part in zip(first_rows, parts, strict=True)]
    _, firsts, counts = np.unique(sources ^ translations >> 1, return_index=True, return_counts=True)
    ranked = firsts[np.lexsort((firsts, -counts, sources[firsts]))]
    distinct, best = np.unique(sources[ranked], return_index=True)
    best_rows = np.concatenate(rows)[ranked[best]].astype(np.uint32)
    save_arrays(path, {"keys": distinct, "rows": best_rows, "text": text, "offsets": offsets_of(sizes)}, tokenized)


def _other_stop(target: str, old: str, new: str) -> tuple[int, int, str] | None:
    """Where a translation ends in its source's stop, and the new one in the same width."""
    end = len(target.rstrip())
    for mark in reversed(_marks(target)):
        if mark.kind == "tag" and mark.end == end:
            end = mark.start
    old_place, new_place = (max(signs.find(stop) for signs in _STOPS) for stop in (old, new))
    return next(((end - 1, end, signs[new_place]) for signs in _STOPS if target[:end][-1:] == signs[old_place]), None)


def _marks(text: str) -> list[Mark]:
    return find_marks(text) if _MAY_HAVE_MARKS.search(text) else []


def _identity(kind: str, text: str) -> tuple[str, str]:
    """A number is the same in any digits, and with any signs between them."""
    return kind, "".join(str(int(sign)) for sign in text if sign.isdecimal()) if kind == "number" else text


def _hash(text: str, seed: int) -> int:
    return xxhash.xxh3_64_intdigest(text.encode(errors="surrogatepass"), seed)
