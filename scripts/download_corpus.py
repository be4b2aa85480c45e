"""Download a public German-English corpus, as SPLIT.de.gz and SPLIT.en.gz. Both are free for research.

    python scripts/download_corpus.py --out data
    python scripts/download_corpus.py --corpus multi30k --out data/multi30k

`news` is raw: News Commentary as train, and the WMT 2016 news test set as test; cite WMT. `multi30k` is tokenised and
lowercased, with train, dev and the test set of 2016; cite Elliott et al. (2016).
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
from itertools import islice
from pathlib import Path

from neureo.core.console import progress, status
from neureo.core.errors import NeureoError
from neureo.core.storage import atomic_path, write_text
from neureo.data.reader import read_lines

SERVERS = {"news": "https://data.statmt.org", "multi30k": "https://raw.githubusercontent.com"}
CORPUS = "news-commentary/v14/training/news-commentary-v14.de-en.tsv.gz"
TEST_SETS = "wmt16/translation-task/test.tgz"
TEST_MEMBERS = {"de": "test/newstest2016-deen-src.de.sgm", "en": "test/newstest2016-deen-ref.en.sgm"}
MULTI30K = "multi30k/dataset/a3d2e0d26b56f3846f66a952536ffed4e401d05a/data/task1/tok/{name}.lc.norm.tok.{language}"
MULTI30K_NAMES = {"train": "train", "dev": "val", "test": "test_2016_flickr"}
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


def fetch_news(server: str, out: Path, most_pairs: int | None) -> None:
    corpus, archive = (out / "downloads" / Path(name).name for name in (CORPUS, TEST_SETS))
    download(f"{server}/{CORPUS}", corpus)
    download(f"{server}/{TEST_SETS}", archive)
    write_corpus(corpus, out, most_pairs)
    write_test_set(archive, out)


def fetch_multi30k(server: str, out: Path, most_pairs: int | None) -> None:
    for split, name in MULTI30K_NAMES.items():
        for language in ("en", "de"):
            path = MULTI30K.format(name=name, language=language)
            download(f"{server}/{path}", file := out / "downloads" / Path(path).name)
            lines = islice(read_lines(file), most_pairs if split == "train" else None)
            _write_lines(out / f"{split}.{language}.gz", lines)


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
    parser.add_argument("--corpus", choices=list(SERVERS), default="news")
    parser.add_argument("--out", type=Path, required=True, help="the folder to fill")
    parser.add_argument("--pairs", type=int, help="keep only this many training pairs")
    parser.add_argument("--server", help="a mirror with the same paths")
    options = parser.parse_args()
    if options.pairs is not None and options.pairs < 1:
        parser.error("--pairs must be 1 or more")
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    fetch = fetch_news if options.corpus == "news" else fetch_multi30k
    try:
        fetch((options.server or SERVERS[options.corpus]).rstrip("/"), options.out, options.pairs)
    except (NeureoError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
