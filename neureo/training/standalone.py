"""Train a WaW model into a folder of its own, as `neureo waw train` does."""

import os
from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock, Timeout
from pytorch_lightning.utilities import rank_zero_only

from neureo.console import status
from neureo.errors import NeureoError
from neureo.training.examples import Examples
from neureo.training.job import train_waw
from neureo.waw.settings import WawSettings

_MARK_FILE, _LOCK_FILE = ".neureo-waw", ".job.lock"


def train_into(out: Path, corpus: Examples, dev: Examples | None, settings: WawSettings, seed: int) -> None:
    """Checkpoints, curves and logs stay in `OUT.work`, and the model appears at `out` when it is whole."""
    work = out.absolute().with_name(f"{out.absolute().name}.work")
    if work.exists() and (work.is_file() or (any(work.iterdir()) and not (work / _MARK_FILE).exists())):
        raise NeureoError(f"{work} exists, and `neureo waw train` did not make it. Choose another --out.")
    work.mkdir(parents=True, exist_ok=True)
    (work / _MARK_FILE).touch()
    # Processes that Lightning starts itself are told their node and their rank on it, but no global rank.
    is_first = getattr(rank_zero_only, "rank", 0) == 0 and all(
        os.environ.get(name, "0") == "0" for name in ("NODE_RANK", "LOCAL_RANK")
    )
    with ExitStack() as stack:
        try:
            if is_first:
                stack.enter_context(FileLock(work / _LOCK_FILE, timeout=0))
        except Timeout:
            raise NeureoError(f"Another job is training in {work}. Wait for it, or choose another --out.") from None
        model = train_waw(corpus, dev, settings, work, seed)
        if is_first:
            model.save(out)
            status(f"The model is in {out}. {work} holds the checkpoints and curves, and may be removed.")
