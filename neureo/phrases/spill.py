"""Arrays kept on disk in parts, for work that outgrows memory."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np


class Spill:
    """Parts filed under numbers, in one file. It has no name, so it leaves nothing behind however the process ends."""

    def __init__(self, folder: Path | None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._parts: defaultdict[int, list[tuple[int, tuple[int, ...], np.dtype]]] = defaultdict(list)

    def append(self, key: int, part: np.ndarray) -> None:
        self._parts[key].append((self._file.seek(0, 2), part.shape, part.dtype))
        self._file.write(part.tobytes())

    def filled_keys(self) -> list[int]:
        return sorted(self._parts)

    def parts(self, key: int) -> Iterator[np.ndarray]:
        for position, shape, dtype in self._parts[key]:
            part = np.empty(shape, dtype)
            self._file.seek(position)
            self._file.readinto(part.reshape(-1).view(np.uint8).data)
            yield part

    def close(self) -> None:
        self._file.close()


def join_on_disk(parts: Iterable[np.ndarray], folder: Path | None) -> np.ndarray:
    """Concatenate one part or more into an array that is mapped from a nameless file."""
    with tempfile.TemporaryFile(dir=folder) as file:
        rows = 0
        for part in parts:
            file.write(np.ascontiguousarray(part).reshape(-1).data)
            rows += len(part)
        file.flush()
        return np.asarray(np.memmap(file, part.dtype, "r+", shape=(rows, *part.shape[1:]))) if rows else part
