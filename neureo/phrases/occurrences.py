"""Keeps the extracted phrase pairs of a corpus on disk: written shard by shard, and read branch by branch.

A branch is a run of source phrases in the order of their first two words, and so a part of the trie. Files of records
in numbered bins hand them from one step to the next, whose work is cut otherwise.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from neureo.core.arrays import Ragged, group, offsets_of, row_keys
from neureo.core.storage import release_pages
from neureo.data.corpus import Corpus
from neureo.phrases.extraction import OCCURRENCE, copy_phrases, extract, phrase_keys
from neureo.phrases.lexical import lexical_sums
from neureo.phrases.settings import PhraseSettings

_OFFSET = np.dtype("<i8")

OCCURRENCES = "occurrences"

_MOST_MERGED_WORDS = 2


def write_bins(path: Path, records: np.ndarray, bins: np.ndarray, count: int) -> np.ndarray:
    """Writes records into numbered bins, and returns the order that they got. Within a bin they keep theirs."""
    order = np.argsort(bins.astype(np.min_scalar_type(count)), kind="stable")  # a radix sort
    offsets = offsets_of(np.bincount(bins, minlength=count)) * records.itemsize + (count + 1) * _OFFSET.itemsize
    with path.open("wb") as file:
        file.write(offsets.astype(_OFFSET).data)
        file.write(records.take(order).view(np.uint8).data)
    return order


def read_bin(path: Path, index: int, dtype: DTypeLike) -> np.ndarray:
    with path.open("rb", buffering=0) as file:
        file.seek(index * _OFFSET.itemsize)
        start, end = np.frombuffer(file.read(2 * _OFFSET.itemsize), _OFFSET).tolist()
        file.seek(start)
        return np.fromfile(file, np.uint8, end - start).view(dtype)


def bin_bytes(path: Path, count: int) -> np.ndarray:
    return np.diff(np.fromfile(path, _OFFSET, count + 1))


def bins_of_keys(keys: np.ndarray, count: int) -> np.ndarray:
    """Deals 64-bit hashes evenly into bins, in their order."""
    return ((keys >> np.uint64(32)) * np.uint64(count) >> np.uint64(32)).view(np.int64)


class Branch(NamedTuple):
    records: np.ndarray  # [occurrence] of `record_type`
    sources: Ragged  # [occurrence][word]
    targets: Ragged


def record_type(max_length: int) -> np.dtype:
    """Returns the type of a stored occurrence.

    `count` is that of the equal occurrences that it stands for, and `lexical` has the logs of lex(f|e) and lex(e|f).
    """
    links = "links", np.min_scalar_type(2**max_length - 1), (max_length,)
    return np.dtype([*OCCURRENCE.descr, ("count", np.int32), ("lexical", np.float32, (2,)), links])


def branch_keys(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns for each word the keys that give the branch of a phrase starting there: of one word, and of more."""
    alone = words.astype(np.int64) << 32
    return alone, alone | np.roll(words, -1) + 1


def write_occurrences(corpus: Corpus, settings: PhraseSettings, lexicon: Path, bounds: np.ndarray, out: Path) -> None:
    """Extracts a shard's pairs into a bin for each branch. `bounds` has the first keys of all but the first."""
    source, target = corpus.words.ids, corpus.target.ids
    hierarchical = settings.orientation == "hierarchical"
    spans, links = extract(source.offsets, target.offsets, corpus.known_links, settings.max_length, hierarchical)
    records = np.empty(len(spans), record_type(settings.max_length))
    records[list(OCCURRENCE.names or ())], records["links"], records["count"] = spans, links, 1
    del spans, links
    for column, (side, sums) in enumerate(zip(("source", "target"), lexical_sums(corpus, lexicon), strict=True)):
        starts = records[f"{side}_start"].astype(np.intp)
        records["lexical"][:, column] = sums[starts + records[f"{side}_length"]] - sums[starts]
    _merge_short(records, source.values, target.values)
    records = records.compress(records["count"] > 0)
    branches = np.searchsorted(bounds, np.column_stack(branch_keys(source.values)), "right").ravel()
    branches = branches[2 * records["source_start"] + (records["source_length"] > 1)]
    write_bins(out / OCCURRENCES, records, branches, len(bounds) + 1)


def read_branch(
    corpus: Corpus, shards: Sequence[tuple[range, Path]], branch: int, max_length: int, spare: int
) -> Branch:
    """Gathers a branch's occurrences from all shards. A text that outgrows `spare` bytes is not left in memory."""
    parts = [read_bin(folder / OCCURRENCES, branch, record_type(max_length)) for _, folder in shards]
    sides = []
    for side, text in (("source", corpus.words.ids), ("target", corpus.target.ids)):
        phrases = []
        for (rows, _), part in zip(shards, parts, strict=True):
            words = text.values[text.offsets[rows.start] :]
            phrases.append(copy_phrases(words, part[f"{side}_start"], part[f"{side}_length"]))
            if 2 * text.values.nbytes > spare:
                release_pages(words)
        sides.append(Ragged.concatenated(phrases))
    return Branch(np.concatenate([part.view(np.uint8) for part in parts]).view(record_type(max_length)), *sides)


def _merge_short(records: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    """Gives the first of equal short occurrences the count of all, lest the commonest word make a branch too large."""
    rows = np.flatnonzero(records["source_length"] <= _MOST_MERGED_WORDS)
    short = records.take(rows)
    columns = [
        phrase_keys(target, short["target_start"], short["target_length"]),
        *short["links"].T[:_MOST_MERGED_WORDS],
        short["previous"],
        short["next"],
    ]
    firsts, _, counts = group(row_keys(columns, phrase_keys(source, short["source_start"], short["source_length"])))
    records["count"][rows] = 0
    records["count"][rows[firsts]] = counts
