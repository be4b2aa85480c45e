"""The files of a job outside a run. One process stores them as a corpus, and all map that."""

from pathlib import Path
from typing import NamedTuple

from filelock import FileLock
from xxhash import xxh3_64_hexdigest

from neureo.corpus.corpus import Corpus, save_joined
from neureo.files.reader import assume_encoding
from neureo.folders import replacing_folder
from neureo.storage import file_digest, read_json, write_json
from neureo.training.examples import Examples, read_linked

_ORIGIN = "origin.json"


class TextFiles(NamedTuple):
    """The arguments of `Examples.read`."""

    source: Path
    links: Path
    target: Path | None = None
    tags: Path | None = None
    chunks: Path | None = None

    def stored(self, folder: Path, encoding: str | None) -> Examples:
        """The files are read again if any has been touched. The key changes only if the text has."""
        stamps, origin = [encoding, *(file and _stamp(file) for file in self)], folder / _ORIGIN
        with FileLock(folder.with_name(f".{folder.name}.lock")):
            if False in stamps or not origin.exists() or read_json(origin)["stamps"] != stamps:
                with assume_encoding(encoding), replacing_folder(folder) as partial:
                    save_joined(partial, read_linked(*self))
                    digests = "".join(map(file_digest, sorted(partial.iterdir())))
                    write_json(partial / _ORIGIN, {"stamps": stamps, "key": xxh3_64_hexdigest(digests.encode())})
            return Examples.of(Corpus.load(folder), self.target is not None, read_json(origin)["key"])


def _stamp(file: Path) -> list[str | int] | bool:
    """False for a pipe, or for a file that reading will say is missing."""
    if not file.is_file():
        return False
    status = file.stat()
    return [str(file.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns]
