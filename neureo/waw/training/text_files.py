"""Store the text files of a job outside a run as a corpus. One process does that, and all map the result."""

from pathlib import Path
from typing import NamedTuple

from filelock import FileLock
from xxhash import xxh3_64_hexdigest

from neureo.core.folders import replacing_folder
from neureo.core.storage import file_digest, read_json, write_json
from neureo.data.corpus import Corpus, save_joined
from neureo.data.reader import assume_encoding
from neureo.waw.training.examples import Examples, read_linked

_ORIGIN = "origin.json"


class TextFiles(NamedTuple):
    """These are the files of one data set, in the order of the arguments of `Examples.read`."""

    source: Path
    links: Path
    target: Path | None = None
    tags: Path | None = None
    chunks: Path | None = None

    def stored(self, folder: Path, encoding: str | None) -> Examples:
        """Store the text in `folder`, and return it mapped from there.

        The files are read again if any has been touched. The key changes only if the text has.
        """
        stamps, origin = [encoding, *(file and _stamp(file) for file in self)], folder / _ORIGIN
        with FileLock(folder.with_name(f".{folder.name}.lock")):
            if False in stamps or not origin.exists() or read_json(origin)["stamps"] != stamps:
                with assume_encoding(encoding), replacing_folder(folder, last=_ORIGIN) as partial:
                    save_joined(partial, read_linked(*self))
                    digests = "".join(map(file_digest, sorted(partial.iterdir())))
                    write_json(partial / _ORIGIN, {"stamps": stamps, "key": xxh3_64_hexdigest(digests.encode())})
            return Examples.of(Corpus.load(folder), self.target is not None, read_json(origin)["key"])


def _stamp(file: Path) -> list[str | int] | bool:
    """Return a file's path, size and times. A pipe or a missing file gives False."""
    if not file.is_file():
        return False
    status = file.stat()
    return [str(file.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns]
