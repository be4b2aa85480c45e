"""Reads and writes KenLM's probing files, whose hash tables hold the n-grams' hashes but not their words."""

from pathlib import Path

import numpy as np

from neureo.core.kernels import lean_kernel
from neureo.core.storage import atomic_path
from neureo.lm.kenlm.file import REST_PROBING, BinaryFile, hash_words, likeliest_spellings, probing_header, read_words
from neureo.lm.lookup import EMPTY_KEY, ENTRY, HISTORY, NO_HISTORY, STATE, LmArrays
from neureo.lm.ngrams import LN_10, MISSING_LOG_PROB
from neureo.lm.table import LmTable, fill_slots
from neureo.text.vocabulary import UNKNOWN

_MULTIPLIER = 1.5  # buckets per entry, in the files that are written here
_KEY, _LOG_PROB, _BACKOFF = ("key", "<u8"), ("log_prob", "<f4"), ("backoff", "<f4")
_WORD, _TOP = np.dtype([_KEY, ("id", "<u4")]), np.dtype([_KEY, _LOG_PROB])


def read_probing(file: BinaryFile) -> LmTable:
    """Moves a file's entries into one table of Neureo's, under the same hashes. `HISTORY` says how states then work."""
    scores = [_LOG_PROB, _BACKOFF, *([("rest", "<f4")] if file.kind == REST_PROBING else [])]
    version, word_count = file.take(2, "<u4").tolist()
    words = _read_table(file, file.counts[0], _WORD)
    words = words[np.argsort(words["id"])]
    file.require(version == 0 and len(words) == word_count - 1 <= file.counts[0], "vocabulary")
    file.require(np.array_equal(words["id"], np.arange(1, word_count)), "vocabulary")
    rows = file.take(file.counts[0] + 1, scores)[:word_count]
    histories = [np.zeros(1, HISTORY), _histories(file, rows, 1)]
    unigrams = np.empty(word_count, ENTRY)
    unigrams["key"] = np.arange(word_count)
    histories[1]["link"] = unigrams["key"] + 1
    unigrams["log_prob"] = _log_probs(file, rows)
    unigrams["state"] = np.where(_is_state(rows), histories[1]["link"], NO_HISTORY)
    entries = []
    for order, count in enumerate(file.counts[1:], 2):
        is_top = order == len(file.counts)
        rows = _read_table(file, count, _TOP if is_top else np.dtype([_KEY, *scores]))
        file.require(len(rows) >= count, "n-grams")  # KenLM adds the suffixes that pruning took
        entries.append(np.zeros(len(rows), ENTRY))
        entries[-1]["key"] = rows["key"].view(np.int64)
        entries[-1]["log_prob"] = _log_probs(file, rows)
        if not is_top:
            entries[-1]["state"] = (sum(map(len, histories)) + np.arange(len(rows))) * np.where(_is_state(rows), 1, -1)
            histories.append(_histories(file, rows, order))
    vocabulary, ids = read_words(file, words["key"])
    joined = np.concatenate(entries)
    entries.clear()
    slots, homes, probes = fill_slots(joined)
    unigrams = _by_own_ids(file, unigrams, ids, len(vocabulary))
    arrays = LmArrays(unigrams, slots, np.zeros(1, STATE), homes, probes, np.concatenate(histories))
    return LmTable(vocabulary.to_array(), arrays, len(file.counts))


def write_probing(lm: LmTable, spellings: np.ndarray, path: Path) -> None:
    """Write a model that `read_probing` made. Its n-grams' hashes rest on ids, so words can be spelt anew."""
    histories, slots = lm.arrays.histories, lm.arrays.slots
    word_count = int((histories["length"] == 1).sum())
    # Of two ids that were read as one word, the spare gets a spelling that no text has.
    names = np.array([f"<spare{word}>" for word in range(word_count)], object)
    ids, first = np.unique(lm.arrays.unigrams["key"], return_index=True)
    names[ids] = spellings[first]
    spelled = "".join(f"{name}\0" for name in names).encode()
    words = np.empty(word_count - 1, _WORD)
    words["key"], words["id"] = hash_words(spelled)[1:], np.arange(1, word_count)
    backoffs = histories["backoff"] / LN_10
    unigrams = np.zeros(word_count + 1, [_LOG_PROB, _BACKOFF])
    unigrams["log_prob"], unigrams["backoff"][:-1] = -MISSING_LOG_PROB, backoffs[1 : word_count + 1]
    unigrams["log_prob"][ids] = np.abs(lm.arrays.unigrams["log_prob"][first]) / LN_10
    lengths = np.where(slots["state"] == NO_HISTORY, lm.order, histories["length"][np.abs(slots["state"])])
    lengths[slots["key"] == EMPTY_KEY] = 0
    counts = [word_count, *np.bincount(lengths, minlength=lm.order + 1)[2:].tolist()]
    with atomic_path(path) as partial, partial.open("wb") as stream:
        stream.write(probing_header(counts, _MULTIPLIER) + np.array([0, word_count], "<u4").tobytes())
        stream.write(_as_table(words, word_count).data)
        stream.write(unigrams.data)
        for order in range(2, lm.order + 1):
            entries = slots[lengths == order]
            rows = np.empty(len(entries), _TOP if order == lm.order else [_KEY, _LOG_PROB, _BACKOFF])
            rows["key"], rows["log_prob"] = entries["key"].view(np.uint64), entries["log_prob"] / LN_10
            if order < lm.order:
                rows["log_prob"], rows["backoff"] = np.abs(rows["log_prob"]), backoffs[np.abs(entries["state"])]
            stream.write(_as_table(rows, len(rows)).data)
        stream.write(spelled)


def _log_probs(file: BinaryFile, rows: np.ndarray) -> np.ndarray:
    """Returns the rows' log probabilities. The stored sign is a flag for whether a longer n-gram ends with this one."""
    return file.logs(-np.abs(rows["log_prob"])) * LN_10


def _is_state(rows: np.ndarray) -> np.ndarray:
    """Whether any n-gram goes on from each row. A backoff of -0.0 says that none does."""
    return (rows["backoff"] != 0) | ~np.signbit(rows["backoff"])


def _histories(file: BinaryFile, rows: np.ndarray, length: int) -> np.ndarray:
    histories = np.zeros(len(rows), HISTORY)
    histories["backoff"], histories["length"] = file.logs(rows["backoff"]) * LN_10, length
    return histories


def _by_own_ids(file: BinaryFile, unigrams: np.ndarray, ids: np.ndarray, word_count: int) -> np.ndarray:
    """Returns the unigrams by Neureo's ids. A marker that the file lacks is scored as the unknown word is."""
    rows = np.full(word_count, UNKNOWN)
    chosen = likeliest_spellings(file, ids, unigrams["log_prob"])
    rows[ids[chosen]] = chosen
    return unigrams[rows]


def _bucket_count(entries: int, multiplier: float) -> int:
    return max(entries + 1, int(np.float32(multiplier) * np.float32(entries)))  # KenLM rounds in single precision


def _read_table(file: BinaryFile, count: int, dtype: np.dtype) -> np.ndarray:
    """Returns the filled buckets, after checking that a lookup would find each, as it hardly would a damaged one."""
    buckets = file.take(_bucket_count(count, file.multiplier), dtype)
    keys = buckets["key"].copy()
    file.require(_can_be_found(keys), "hash table")
    return buckets[keys != 0]


def _as_table(rows: np.ndarray, count: int) -> np.ndarray:
    occupants = np.full(_bucket_count(count, _MULTIPLIER), -1)
    _place(rows["key"].copy(), occupants)
    return np.append(rows, np.zeros(1, rows.dtype))[occupants]


@lean_kernel
def _can_be_found(keys: np.ndarray) -> bool:
    """Whether no empty bucket lies between a key's home and its own bucket."""
    run = 0  # the filled buckets just before this one; probing wraps round
    while run < len(keys) and keys[len(keys) - 1 - run]:
        run += 1
    for bucket, key in enumerate(keys):
        if key and (bucket - np.int64(key % np.uint64(len(keys)))) % len(keys) > run:
            return False
        run = run + 1 if key else 0
    return True


@lean_kernel
def _place(keys: np.ndarray, occupants: np.ndarray) -> None:
    for row, key in enumerate(keys):
        bucket = np.int64(key % np.uint64(len(occupants)))
        while occupants[bucket] >= 0:
            bucket = (bucket + 1) % len(occupants)
        occupants[bucket] = row
