"""Download a public parallel corpus and test set: News Commentary and the WMT 2016 news test set, German-English.

    python scripts/download_corpus.py --out data

It writes train.de.gz, train.en.gz, test.de.gz and test.en.gz there. Both corpora are free for research; cite WMT.
"""

import argparse
import html
import http.client
import logging
import re
import sys
import tarfile
import tempfile
import urllib.request
import zlib
from collections.abc import Iterable
from pathlib import Path

from neureo.console import progress, status
from neureo.errors import NeureoError
from neureo.files.reader import read_lines
from neureo.storage import atomic_path, write_text

SERVER = "https://data.statmt.org"
CORPUS = "news-commentary/v14/training/news-commentary-v14.de-en.tsv.gz"
TEST_SETS = "wmt16/translation-task/test.tgz"
TEST_MEMBERS = {"de": "test/newstest2016-deen-src.de.sgm", "en": "test/newstest2016-deen-ref.en.sgm"}
_SEGMENT = re.compile(r"<seg\b[^>]*>(.*)</seg>")


def download(url: str, path: Path) -> None:
    """A file that is there is whole, so a second run fetches only what is missing."""
    if path.exists():
        return
    status(f"Downloading {url}")
    try:
        with urllib.request.urlopen(url, timeout=60) as response, atomic_path(path) as partial:
            size = response.length
            with partial.open("wb") as file, progress(path.name, size, "B") as advance:
                while block := response.read(2**20):
                    advance(file.write(block))
            if size is not None and partial.stat().st_size != size:
                raise OSError("the transfer was cut short")
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise NeureoError(f"{url} cannot be fetched ({error}). Try again, or name a mirror with --server.") from None


def write_corpus(table: Path, out: Path, most_pairs: int | None) -> None:
    """The file has blank rows between documents, and a few rows with stray tabs."""
    rows = [line.split("\t") for line in read_lines(table)]
    pairs = [row for row in rows if len(row) == 2 and all(map(str.strip, row))]
    if not pairs:
        raise NeureoError(f"{table} holds no sentence pairs. Delete it and run this again.")
    status(f"{len(pairs):,} of the corpus's {len(rows):,} rows are sentence pairs")
    for column, language in enumerate(("de", "en")):
        _write_lines(out / f"train.{language}.gz", (pair[column] for pair in pairs[:most_pairs]))


def write_test_set(archive: Path, out: Path) -> None:
    sides = {language: _segments(archive, member) for language, member in TEST_MEMBERS.items()}
    if not sides["de"] or len(sides["de"]) != len(sides["en"]):
        raise NeureoError(f"The two sides in {archive} do not match. Delete it and run this again.")
    for language, lines in sides.items():
        _write_lines(out / f"test.{language}.gz", lines)


def _segments(archive: Path, member: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, Path(member).name)  # the archive never chooses where anything is written
        try:
            with tarfile.open(archive) as files:
                content = files.extractfile(member)
                copy.write_bytes(content.read() if content else b"")
        except (tarfile.TarError, KeyError, EOFError, zlib.error) as error:
            raise NeureoError(
                f"{archive} is not the expected archive ({error}). Delete it and run this again."
            ) from None
        return [html.unescape(found[1]) for line in read_lines(copy) if (found := _SEGMENT.search(line))]


def _write_lines(path: Path, lines: Iterable[str]) -> None:
    with write_text(path) as file:
        file.writelines(" ".join(line.split()) + "\n" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, required=True, help="the folder to fill")
    parser.add_argument("--pairs", type=int, help="keep only this many training pairs")
    parser.add_argument("--server", default=SERVER, help="a mirror with the same paths")
    options = parser.parse_args()
    if options.pairs is not None and options.pairs < 1:
        parser.error("--pairs must be 1 or more")
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    corpus, archive = (options.out / "downloads" / Path(name).name for name in (CORPUS, TEST_SETS))
    try:
        download(f"{options.server.rstrip('/')}/{CORPUS}", corpus)
        download(f"{options.server.rstrip('/')}/{TEST_SETS}", archive)
        write_corpus(corpus, options.out, options.pairs)
        write_test_set(archive, options.out)
    except (NeureoError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
