"""Reads and writes Moses' text formats for phrase tables and lexicalised reordering (orientation) tables."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import compress, pairwise, repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import Ragged, group, offsets_of, ragged_keys, row_keys, sort_order
from neureo.core.console import notice, progress
from neureo.core.errors import InputError
from neureo.core.storage import write_text
from neureo.data.alignments import format_links, links_from_rows
from neureo.data.fields import ROW_END, WordIds, format_numbers, parse_numbers, spellings_of, split_rows
from neureo.data.reader import read_line_blocks, require_file
from neureo.phrases.table import LOG_FLOOR, PhraseTable, Trie, build_trie, node_phrases
from neureo.text.characters import normalize
from neureo.text.escapes import escape

_LINK = re.compile(r"([0-9]{1,9})-([0-9]{1,9})")
_LAYOUT = "Write each line as `source ||| target ||| scores`, with `|` in a word as `&#124;`"
_FIELD_COUNT = 7  # the fifth holds counts and the last properties, which decoding does not use
_SOURCE, _TARGET, _SCORES, _LINKS, _SPARSE = 0, 1, 2, 3, 5
_ROWS_PER_COPY = 2**20

_PAIRS_PER_WRITE = 2**16


class _LineBlock(NamedTuple):
    path: Path
    line_numbers: np.ndarray  # [row]
    columns: list[Sequence[str]]  # [field][row]

    def select(self, rows: list[int]) -> "_LineBlock":
        return _LineBlock(
            self.path, self.line_numbers[rows], [[column[row] for row in rows] for column in self.columns]
        )

    def refuse(self, is_bad: np.ndarray, field: int, cause: str, remedy: str) -> None:
        """Fail on the first bad row, if there is one. `{}` in the cause stands for its field."""
        if is_bad.any():
            row = int(is_bad.argmax())
            text = repr(self.columns[field][row].strip()[:60])
            raise InputError(self.path, int(self.line_numbers[row]), cause.format(text), remedy)


class _TableLines(NamedTuple):
    """A phrase table's lines as arrays, in the file's order."""

    source_words: np.ndarray  # of the first line in each run of lines with one source
    source_lengths: np.ndarray  # [run]
    run_lengths: np.ndarray  # [run]
    target_words: np.ndarray
    target_lengths: np.ndarray  # [pair]
    scores: np.ndarray  # [pair, score]
    alignment_ids: np.ndarray  # [pair]
    keys: np.ndarray  # [pair]: a hash of both phrases


class _FieldNumbering(dict[str, int]):
    """Numbers the distinct texts of a field, so that each is parsed once."""

    def encode(self, block: _LineBlock, field: int) -> tuple[np.ndarray, _LineBlock]:
        """Returns each row's number, and the rows whose text is new."""
        texts, known = block.columns[field], len(self)
        ids = np.fromiter(map(self.__getitem__, texts), np.int32, len(texts))
        new = np.flatnonzero(ids >= known)
        return ids, block.select(new[group(ids[new]).first_rows].tolist())

    def __missing__(self, text: str) -> int:
        return self.setdefault(text, len(self))


def read_moses_table(table_path: Path, orientation_path: Path | None = None) -> PhraseTable:
    """Reads a phrase table and its orientations. Lines may be in any order; a source phrase's pairs keep theirs."""
    if orientation_path is not None:
        require_file(orientation_path)
    reader = _TableReader()
    pairs = reader.read_pairs(table_path)
    orientation_ids, orientations = np.zeros(len(pairs.keys), np.int32), np.zeros((1, 6), np.float32)
    if orientation_path is not None:
        orientation_ids, orientations = reader.read_orientations(orientation_path, pairs.keys)
    trie, nodes = build_trie(pairs.source_words, offsets_of(pairs.source_lengths)[:-1], pairs.source_lengths)
    nodes = np.repeat(nodes, pairs.run_lengths)
    order = sort_order(nodes)
    source_lengths = np.repeat(pairs.source_lengths, pairs.run_lengths)
    examples, alignment_ids, _ = group(source_lengths * np.int64(len(reader.alignments)) + pairs.alignment_ids)
    return PhraseTable(
        reader.source_ids.vocabulary,
        reader.target_ids.vocabulary,
        *trie,
        pair_offsets=offsets_of(np.bincount(nodes, minlength=len(trie.node_words))),
        targets=_reordered(Ragged(pairs.target_words, offsets_of(pairs.target_lengths)), order),
        scores=pairs.scores[order],
        alignment_ids=alignment_ids.astype(np.int32)[order],
        alignments=links_from_rows(reader.alignments).select(pairs.alignment_ids[examples]),
        alignment_lengths=source_lengths[examples],
        orientation_ids=orientation_ids[order],
        orientations=orientations,
    )


class _TableReader:
    def __init__(self) -> None:
        self.source_ids, self.target_ids = WordIds(), WordIds()
        self.alignments: list[np.ndarray] = []
        self._alignment_ids = _FieldNumbering()
        self._highest_links = np.zeros((0, 2), np.int32)  # [alignment, (source, target)]
        self._score_count: int | None = None

    def read_pairs(self, path: Path) -> _TableLines:
        blocks = [self._pairs(block) for block in _read_blocks(path)]
        if not blocks:
            raise InputError(path, None, "holds no phrase pairs", _LAYOUT)
        columns = list(zip(*blocks, strict=True))
        blocks.clear()  # so that each column's parts are freed once they are joined
        return _TableLines(*(np.concatenate(columns.pop(0)) for _ in _TableLines._fields))

    def read_orientations(self, path: Path, pair_keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns each phrase pair's row of orientation scores, and those rows."""
        numbering = _FieldNumbering({ROW_END: 0})  # row 0 is for pairs without an entry, so no text may get it
        rows, keys, ids = [np.zeros((1, 6), np.float32)], [np.zeros(1, np.uint64)], [np.zeros(1, np.int32)]
        for block in _read_blocks(path):
            block_ids, new = numbering.encode(block, _SCORES)
            rows.append(_log_scores(new, 6, "Only msd-bidirectional-fe tables, with 6 scores, are supported"))
            ids.append(block_ids)
            sources = self.source_ids.encode_rows(block.columns[_SOURCE])
            keys.append(_pair_keys(ragged_keys(sources), self.target_ids.encode_rows(block.columns[_TARGET])))
        all_keys, all_ids = np.concatenate(keys), np.concatenate(ids)
        if np.array_equal(all_keys[1:], pair_keys):
            return all_ids[1:], np.concatenate(rows)
        order = sort_order(all_keys)
        found = order[np.searchsorted(all_keys[order], pair_keys, side="right") - 1]
        pair_ids = np.where(all_keys[found] == pair_keys, all_ids[found], 0)
        if not pair_ids.any():
            notice(f"{path} has no entry for any pair of the phrase table. Check that the two belong together.")
        return pair_ids, np.concatenate(rows)

    def _pairs(self, block: _LineBlock) -> _TableLines:
        if self._score_count is None:
            _refuse_chart_rules(block)
            self._score_count = len(normalize(block.columns[_SCORES][0]).split())
            block.refuse(np.array([self._score_count == 0]), _SCORES, "has no scores", _LAYOUT)
        if normalize("".join(block.columns[_SPARSE])).strip():
            has_sparse = np.array([bool(normalize(text).strip()) for text in block.columns[_SPARSE]])
            block.refuse(has_sparse, _SPARSE, "sparse features ({}) are not supported", "Remove the sixth field")
        scores = _log_scores(block, self._score_count, "Give every line the same number of scores. " + _LAYOUT)
        texts = np.array(block.columns[_SOURCE], object)
        starts = np.flatnonzero(np.append(True, texts[1:] != texts[:-1]))
        runs = np.diff(starts, append=len(texts))
        sources = self.source_ids.encode_rows(texts[starts].tolist())
        targets = self.target_ids.encode_rows(block.columns[_TARGET])
        alignment_ids = self._align(block, np.column_stack([np.repeat(sources.lengths, runs), targets.lengths]))
        return _TableLines(
            sources.values,
            sources.lengths.astype(np.int32),
            runs.astype(np.int32),
            targets.values,
            targets.lengths.astype(np.int32),
            scores,
            alignment_ids,
            _pair_keys(np.repeat(ragged_keys(sources), runs), targets),
        )

    def _align(self, block: _LineBlock, lengths: np.ndarray) -> np.ndarray:
        ids, new = self._alignment_ids.encode(block, _LINKS)
        matches = [[_LINK.fullmatch(link) for link in normalize(text).split()] for text in new.columns[_LINKS]]
        new.refuse(np.array([not all(row) for row in matches]), _LINKS, "{} is no alignment", "Write it as `0-0 1-2`")
        rows = [np.array([link.groups() for link in row if link], np.int32).reshape(-1, 2) for row in matches]
        self.alignments += rows
        self._highest_links = np.vstack([self._highest_links, *(row.max(axis=0, initial=-1) for row in rows)])
        is_outside = (self._highest_links[ids] >= lengths).any(axis=1)
        block.refuse(is_outside, _LINKS, "the alignment {} points outside the phrases", "Count source-target, from 0")
        return ids


def _read_blocks(path: Path) -> Iterator[_LineBlock]:
    first_line, skipped = 1, 0
    with progress(f"Reading {path.name}", unit="line") as advance:
        for lines in read_line_blocks(path, normalized=False):
            field_counts = np.fromiter(map(str.count, lines, repeat("|||")), np.int64, len(lines)) + 1
            block = _LineBlock(path, first_line + np.arange(len(lines)), _columns(lines, field_counts))
            for row in np.flatnonzero(field_counts <= _SCORES).tolist():
                if normalize(lines[row]).strip():
                    raise InputError(path, first_line + row, f"{lines[row][:60]!r} has too few fields", _LAYOUT)
            has_source = np.fromiter(map(bool, map(str.strip, block.columns[_SOURCE], repeat(" \t"))), bool)
            is_entry = field_counts > _SCORES
            skipped += int((is_entry & ~has_source).sum())
            if len(kept := np.flatnonzero(is_entry & has_source)):
                yield block if len(kept) == len(lines) else block.select(kept.tolist())
            first_line += len(lines)
            advance(len(lines))
    if skipped:
        notice(f"{path}: skipped {skipped} lines with no source words, as Moses does.")


def _columns(lines: list[str], field_counts: np.ndarray) -> list[Sequence[str]]:
    """Splits a block's lines into columns. Lines are first padded to the same fields, so one split does for all."""
    width = min(int(field_counts.max()), _FIELD_COUNT)
    # A no-break space is part of a word, unless the line has them around its separators too.
    even = [line.replace("\u00a0", " ") if "\u00a0|||" in line else line for line in lines]
    for row in np.flatnonzero(field_counts != width).tolist():
        even[row] = " ||| ".join((even[row].split("|||") + [""] * width)[:width])
    fields = " |||".join(even).split("|||")
    return [fields[field::width] if field < width else [""] * len(lines) for field in range(_FIELD_COUNT)]


def _refuse_chart_rules(block: _LineBlock) -> None:
    """Raises an error for a chart model's table, in which every rule ends with its left-hand side."""
    if all(re.search(r"\S\s+\[[^\s\]]+\]\s*$", text) for text in (*block.columns[_SOURCE], *block.columns[_TARGET])):
        cause = "holds the rules of a chart (hierarchical or syntax) model, which are not supported"
        raise InputError(block.path, int(block.line_numbers[0]), cause, "Train a phrase-based model")


def _log_scores(block: _LineBlock, count: int, remedy: str) -> np.ndarray:
    tokens = split_rows(block.columns[_SCORES])
    if (tokens.lengths != count).any():
        tokens = split_rows([" ".join(normalize(text).split()) for text in block.columns[_SCORES]])
    block.refuse(tokens.lengths != count, _SCORES, f"expected {count} scores, but found {{}}", remedy)
    values = parse_numbers(tokens.values).reshape(-1, count)
    is_bad = ~(np.isfinite(values) & (values >= 0)).all(axis=1)
    block.refuse(is_bad, _SCORES, "the scores {} are not all numbers from 0 up", "Give probabilities, not their logs")
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(values), LOG_FLOOR).astype(np.float32)


def _pair_keys(source_keys: np.ndarray, targets: Ragged) -> np.ndarray:
    return row_keys([ragged_keys(targets)], source_keys)


def _reordered(rows: Ragged, order: np.ndarray) -> Ragged:
    """Returns the rows in this order. It works in parts, since selecting takes several times its result's memory."""
    parts = [
        rows.select(order[start : start + _ROWS_PER_COPY]).values for start in range(0, len(order), _ROWS_PER_COPY)
    ]
    return Ragged(np.concatenate(parts), offsets_of(rows.lengths[order]))


def write_moses_table(
    table: PhraseTable, table_path: Path, orientation_path: Path | None = None, spell: Callable[[str], str] = escape
) -> None:
    """Writes the tables, grouped by source phrase. A pair without orientation scores has no line in that table."""
    table.check_whole()
    source_names = spellings_of(table.source_vocabulary, spell)
    target_names = spellings_of(table.target_vocabulary, spell)
    alignments = np.array([format_links(links.tolist()) for links in table.alignments.rows()], object)
    orientations = np.array(_format_scores(table.orientations), object)
    with ExitStack() as stack:
        stream = stack.enter_context(write_text(table_path))
        orientation_stream = stack.enter_context(write_text(orientation_path)) if orientation_path else None
        advance = stack.enter_context(progress(f"Writing {table_path.name}", len(table), "pair"))
        for start in range(0, len(table), _PAIRS_PER_WRITE):
            pairs = np.arange(start, min(start + _PAIRS_PER_WRITE, len(table)))
            nodes = np.searchsorted(table.pair_offsets, pairs, side="right") - 1
            sources = _format_phrases(node_phrases(Trie(table.node_words, table.child_offsets), nodes), source_names)
            targets = _format_phrases(table.targets.select(pairs), target_names)
            scores, links = _format_scores(table.log_scores(pairs)), alignments[table.alignment_ids[pairs]]
            stream.write(_format_lines(zip(sources, targets, scores, links.tolist(), strict=True)))
            if orientation_stream is not None:
                rows = table.orientation_ids[pairs]
                entries = zip(sources, targets, orientations[rows].tolist(), strict=True)
                orientation_stream.write(_format_lines(compress(entries, rows.tolist())))
            advance(len(pairs))


def _format_phrases(phrases: Ragged, names: np.ndarray) -> list[str]:
    words = names[phrases.values].tolist()
    return [" ".join(words[start:end]) for start, end in pairwise(phrases.offsets.tolist())]


def _format_scores(logs: np.ndarray) -> list[str]:
    probabilities = np.where(logs > LOG_FLOOR, np.exp(logs.astype(np.float64)), 0)
    return list(map(" ".join, zip(*(format_numbers(column, 6) for column in probabilities.T), strict=True)))


def _format_lines(rows: Iterable[Iterable[str]]) -> str:
    return "\n".join([*map(" ||| ".join, rows), ""])
