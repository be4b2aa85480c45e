"""Sequences of any length as the rows of a padded batch."""

from typing import NamedTuple

import numpy as np

from neureo.core.ragged import offsets_of


class Windows(NamedTuple):
    """Items are numbered through all sequences. A cell is a position in the flattened [window, time] batch."""

    items: np.ndarray  # [window, time] the item in each cell; padding repeats the window's last item
    lengths: np.ndarray  # [window]
    cells: np.ndarray  # [item] the cell in which an item has the most context


def overlapping_windows(lengths: np.ndarray, size: int) -> Windows:
    """A sequence that fits is one window. A longer one gets full windows, each half a window after the last."""
    stride = max(size // 2, 1)
    last_starts = np.maximum(lengths - size, 0)
    counts = -(-last_starts // stride) + 1
    offsets, first_windows = offsets_of(lengths), offsets_of(counts)
    owners = np.repeat(np.arange(len(lengths)), counts)
    starts = np.minimum((np.arange(len(owners)) - first_windows[owners]) * stride, last_starts[owners])
    sizes = np.minimum(lengths, size)[owners]
    time = int(sizes.max())
    items = (offsets[owners] + starts)[:, None] + np.minimum(np.arange(time), sizes[:, None] - 1)

    sequences = np.repeat(np.arange(len(lengths)), lengths)
    positions = np.arange(offsets[-1]) - offsets[sequences]
    windows = first_windows[sequences] + np.clip((positions - (size - stride) // 2) // stride, 0, counts[sequences] - 1)
    return Windows(items, sizes, windows * time + positions - starts[windows])
