"""The translation memory: a model's corrections, its training sentences if it stores them, and both file formats.

A sentence is found by a hash of its whole text, so only the very same sentence is recalled.
"""

import json
import shutil
import zlib
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from threading import Lock
from typing import NamedTuple

import numpy as np
import xxhash
from pydantic import NonNegativeInt, TypeAdapter

from neureo.align.aligner import Aligner, read_aligner
from neureo.core.arrays import offsets_of
from neureo.core.errors import InputError
from neureo.core.storage import atomic_path, load_arrays, save_arrays
from neureo.features.adaptation import LearnedPhrases
from neureo.features.options import PhrasePair
from neureo.text.characters import normalize

_BLOCK = 128  # training sentences that are compressed together
_ADDED_AT_ONCE = 256
_LATEST_USES = 32  # of each word, among which similar corrections are sought
_SIMILAR = 3


class Correction(NamedTuple):
    """A pair that a person taught the model: as given, and as the model's words with their word alignment."""

    source: str
    target: str
    tokenized: bool
    source_words: list[str]  # in the order in which the decoder sees them
    target_words: list[str]
    links: list[tuple[NonNegativeInt, NonNegativeInt]]
    taught: float = 0  # in seconds since 1970, which tells a pair that was taught again from a copy; 0 in older files


class TranslationMemory:
    """All that a model has learned. Every translator of the model shares it, and may read it while it grows."""

    def __init__(self, sentences: Path | None = None, aligner: Path | None = None) -> None:
        self.corrections: list[Correction] = []  # oldest first; only ever appended to
        self.phrases: LearnedPhrases | None = None  # the feature that makes translation options of them
        self._latest: dict[tuple[int, bool], Correction] = {}
        self._uses: defaultdict[str, list[int]] = defaultdict(list)  # the corrections that have each source word
        self._lock, self._path = Lock(), sentences
        # Both are mapped now, since the directory may be replaced before they are first needed.
        stored: tuple[dict[str, np.ndarray], object] = load_arrays(sentences) if sentences else ({}, None)
        self._sentences, self._tokenized = stored
        self._stored_aligner = (aligner, load_arrays(aligner)) if aligner else None

    @cached_property
    def aligner(self) -> Aligner | None:
        return Aligner(*read_aligner(*self._stored_aligner)) if self._stored_aligner else None

    def aligned(self, source: Sequence[str], target: Sequence[str]) -> list[tuple[int, int]]:
        """Align the words of a sentence pair. A model without an aligner gives no links."""
        return [(i, j) for i, j in self.aligner.link(source, target).tolist()] if self.aligner else []

    def add(self, corrections: Sequence[Correction]) -> None:
        """Take in corrections that are already aligned for this model."""
        pairs = [PhrasePair(*correction[3:6]) for correction in corrections if correction.source_words]
        with self._lock:
            if self.phrases is not None:
                for start in range(0, len(pairs), _ADDED_AT_ONCE):
                    self.phrases.add(pairs[start : start + _ADDED_AT_ONCE])
            for number, correction in enumerate(corrections, len(self.corrections)):
                self.corrections.append(correction)
                self._latest[_key(correction.source), correction.tokenized] = correction
                for word in set(correction.source_words):
                    self._uses[word].append(number)

    def corrected(self, line: str, tokenized: bool) -> str | None:
        """Return the latest correction of this very line."""
        correction = self._latest.get((_key(line), tokenized)) if self._latest else None
        return None if correction is None else correction.target

    def similar(self, words: Iterable[str], tokenized: bool) -> list[Correction]:
        """Return the few corrections that differ from a sentence in the fewest words, the latest of equals first."""
        own = set(words)
        shared = Counter(number for word in own for number in self._uses.get(word, [])[-_LATEST_USES:])
        likely = sorted(shared, key=lambda number: (shared[number], number))[-_LATEST_USES:]
        likely = [number for number in likely if self.corrections[number].tokenized == tokenized]
        likely.sort(key=lambda number: (len(own.symmetric_difference(self.corrections[number].source_words)), -number))
        return [self._latest[_key(self.corrections[number].source), tokenized] for number in likely[:_SIMILAR]]

    def trained(self, line: str, tokenized: bool) -> str | None:
        """Return the translation that this very line had in the training text, if the model stores that."""
        if tokenized != self._tokenized:
            return None
        try:
            key, keys, offsets = np.uint64(_key(line)), self._sentences["keys"], self._sentences["offsets"]
            if (place := keys.searchsorted(key)) == len(keys) or keys[place] != key:
                return None
            block, row = divmod(int(self._sentences["rows"][place]), _BLOCK)
            # Older models have more keys, and more columns in a row. Both served matching by pattern, and go unread.
            compressed = self._sentences["text"][offsets[block] : offsets[block + 1]].tobytes()
            return str(json.loads(zlib.decompress(compressed))[row][0])
        except (LookupError, TypeError, ValueError, zlib.error) as error:
            raise InputError(self._path or "", None, f"is damaged ({error!r})", "Export the model again") from None


def joined_corrections(earlier: Sequence[Correction], later: Sequence[Correction]) -> list[Correction]:
    """Append to one history of corrections what another has besides. A pair that was taught again counts again."""
    joined, known = list(earlier), Counter((*correction[:3], correction.taught) for correction in earlier)
    for correction in later:
        known[key := (*correction[:3], correction.taught)] -= 1
        if known[key] < 0:
            joined.append(correction)
    return joined


def read_corrections(path: Path) -> list[Correction]:
    """Read a model's corrections. A model that has learned nothing has no such file."""
    corrections, adapter = [], TypeAdapter(Correction)
    for number, line in enumerate(path.read_bytes().splitlines() if path.exists() else (), 1):
        if not line.strip():
            continue
        try:
            corrections.append(pair := adapter.validate_python(json.loads(line)))
            if any(i >= len(pair.source_words) or j >= len(pair.target_words) for i, j in pair.links):
                raise ValueError("a link is out of range")
        except ValueError as error:
            cause = f"is no correction ({str(error).splitlines()[0]})"
            raise InputError(path, number, cause, "Delete that line, or restore the file from a whole copy") from None
    return corrections


def write_corrections(path: Path, corrections: Sequence[Correction], like: Path) -> None:
    """Replace the file of corrections in one step. A new one gets the permissions of the file `like`."""
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", errors="backslashreplace") as stream:
        shutil.copymode(path if path.exists() else like, partial)
        stream.writelines(f"{json.dumps(pair._asdict(), ensure_ascii=False)}\n" for pair in corrections)


def save_sentences_shard(path: Path, pairs: Iterable[tuple[str, str]]) -> None:
    """Hash and compress one shard of the training pairs."""
    keys, translations, blocks, remaining = array("Q"), array("Q"), [], iter(pairs)
    while block := list(islice(remaining, _BLOCK)):
        keys.extend(_key(source) for source, _ in block)
        translations.extend(_key(target) for _, target in block)
        rows = json.dumps([[target] for _, target in block], ensure_ascii=False)
        blocks.append(zlib.compress(rows.encode(errors="surrogatepass")))
    arrays = {"keys": np.array(keys, np.uint64), "translations": np.array(translations, np.uint64)}
    sizes = np.array(list(map(len, blocks)), np.int64)
    save_arrays(path, arrays | {"text": np.frombuffer(b"".join(blocks), np.uint8), "sizes": sizes})


def save_sentences(path: Path, shards: Sequence[Path], tokenized: bool) -> None:
    """Merge the shards. Each source sentence keeps its most frequent translation, or the first of several."""
    parts = [load_arrays(shard)[0] for shard in shards]
    sources, translations, text, sizes = (
        np.concatenate([part[name] for part in parts]) for name in ("keys", "translations", "text", "sizes")
    )
    first_rows = _BLOCK * offsets_of([len(part["sizes"]) for part in parts])[:-1]  # a shard's last block may be short
    rows = [first + np.arange(len(part["keys"])) for first, part in zip(first_rows, parts, strict=True)]
    _, firsts, counts = np.unique(sources ^ translations >> 1, return_index=True, return_counts=True)
    ranked = firsts[np.lexsort((firsts, -counts, sources[firsts]))]
    distinct, best = np.unique(sources[ranked], return_index=True)
    best_rows = np.concatenate(rows)[ranked[best]].astype(np.uint32)
    save_arrays(path, {"keys": distinct, "rows": best_rows, "text": text, "offsets": offsets_of(sizes)}, tokenized)


def _key(segment: str) -> int:
    """Hash a segment without regard to its Unicode normal form, and to white space but for the line breaks inside."""
    lines = [" ".join(line.split()) for line in normalize(segment).strip().split("\n")]
    return xxhash.xxh3_64_intdigest("\n".join(lines).encode(errors="surrogatepass"))
