"""Alignment error rate against human links (Och and Ney 2003)."""

from collections.abc import Sequence, Sized
from pathlib import Path

from neureo.align.links import read_links
from neureo.ragged import Ragged
from neureo.text.reader import read_lines


def read_gold(path: Path, source: Sequence[Sized], target: Sequence[Sized], source_path: Path) -> tuple[Ragged, Ragged]:
    """The sure links and all links, of as many first pairs as the file has lines."""
    count = sum(1 for _ in read_lines(path))
    sure, possible = (read_links(path, source[:count], target[:count], source_path, only) for only in (True, False))
    return sure, possible


def alignment_error(links: Ragged, sure: Ragged, possible: Ragged) -> dict[str, float]:
    """`aer`, `precision` and `recall` in percent, over the first pairs, for which there are human links."""
    found, needed, allowed = (
        {(sentence, *link) for sentence in range(sure.row_count) for link in ragged.row(sentence).tolist()}
        for ragged in (links, sure, possible)
    )
    hits, tolerated = len(found & needed), len(found & allowed)
    return {
        "aer": 100 - 100 * (hits + tolerated) / max(len(found) + len(needed), 1),
        "precision": 100 * tolerated / max(len(found), 1),
        "recall": 100 * hits / max(len(needed), 1),
    }
