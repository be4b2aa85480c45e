"""Writes phrase and orientation tables in Moses' text formats, with Moses' escapes."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from itertools import compress, pairwise
from pathlib import Path

import numpy as np

from neureo.core.console import progress
from neureo.core.ragged import Ragged
from neureo.core.storage import write_text
from neureo.data.alignments import format_links
from neureo.data.fields import format_numbers, spellings_of
from neureo.phrases.table import LOG_FLOOR, PhraseTable
from neureo.phrases.trie import Trie, node_phrases
from neureo.text.escapes import escape

_PAIRS_PER_WRITE = 2**16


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
