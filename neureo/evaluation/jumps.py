"""How far an order of translation jumps between source words."""

import numpy as np

from neureo.evaluation.reordering import Orders

# Two ranges end at 5 and 8, beyond which Bisazza and Federico (2013) count long jumps.
_RANGE_STARTS = (1, 2, 3, 6, 9, 15)
RANGES = ("1", "2", "3-5", "6-8", "9-14", "15+")


def jump_statistics(orders: Orders) -> dict:
    """The number of steps, and of forward and backward jumps in each range of D = |j - i - 1|."""
    jumps = np.concatenate([np.diff(np.asarray(order, np.int64), prepend=-1) - 1 for order in orders])

    def histogram(lengths: np.ndarray) -> dict[str, int]:
        counts = np.bincount(np.searchsorted(_RANGE_STARTS, lengths, side="right") - 1, minlength=len(RANGES))
        return dict(zip(RANGES, counts.tolist(), strict=True))

    return {
        "steps": len(jumps),
        "mean_distortion": float(np.abs(jumps).mean()) if len(jumps) else 0.0,
        "forward": histogram(jumps[jumps > 0]),
        "backward": histogram(-jumps[jumps < 0]),
    }
