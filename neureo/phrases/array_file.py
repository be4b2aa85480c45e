"""A safetensors file that is filled in part by part, where the library would want every array whole."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from neureo.core.storage import atomic_path

Layout = Mapping[str, tuple[DTypeLike, tuple[int, ...]]]
Write = Callable[[str, int, np.ndarray], None]


@contextmanager
def array_file(path: Path, layout: Layout) -> Iterator[Write]:
    """Yield `write(name, first row, rows)`. `layout` has each array's type and shape."""
    types = {name: np.dtype(dtype).newbyteorder("<") for name, (dtype, _) in layout.items()}
    header, starts, size = {}, {}, 0
    for name in sorted(layout, key=lambda name: -types[name].itemsize):  # so that every array is aligned
        shape, starts[name] = list(map(int, layout[name][1])), size
        size += math.prod(shape) * types[name].itemsize
        dtype = f"{types[name].kind.upper()}{8 * types[name].itemsize}"
        header[name] = {"dtype": dtype, "shape": shape, "data_offsets": [starts[name], size]}
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 8)
    with atomic_path(path) as partial, partial.open("wb") as file:
        first = file.write(len(text).to_bytes(8, "little") + text)
        file.truncate(first + size)

        def write(name: str, row: int, rows: np.ndarray) -> None:
            file.seek(first + starts[name] + int(row) * math.prod(layout[name][1][1:]) * types[name].itemsize)
            file.write(np.ascontiguousarray(rows, types[name]).reshape(-1).data)

        yield write
