"""Train a WaW model into a folder of its own, as `neureo waw train` does."""

import os
from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock, Timeout
from pytorch_lightning.utilities import rank_zero_only

from neureo.core.console import status
from neureo.core.errors import NeureoError
from neureo.core.folders import is_litter, work_folder
from neureo.waw.settings import WawSettings
from neureo.waw.training.job import train_waw
from neureo.waw.training.text_files import TextFiles
from neureo.waw.training.trainer import check_trainer

_MARK_FILE, _LOCK_FILE = ".neureo-waw", ".job.lock"


def train_into(
    out: Path, train: TextFiles, dev: TextFiles | None, settings: WawSettings, seed: int, encoding: str | None = None
) -> None:
    """Train a model, and put it at `out` once it is whole. The text, checkpoints and logs stay in `OUT.work`."""
    work = work_folder(out, "work")
    if work.is_file() or not (all(map(is_litter, work.glob("*"))) or (work / _MARK_FILE).exists()):
        raise NeureoError(f"{work} exists, and `neureo waw train` did not make it. Choose another --out.")
    check_trainer(settings)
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
        corpus, held_out = train.stored(work / "train", encoding), dev and dev.stored(work / "dev", encoding)
        model = train_waw(corpus, held_out, settings, work, seed)
        if is_first:
            model.save(out)
            status(f"The model is in {out}. {work} holds the checkpoints and curves, and may be removed.")
