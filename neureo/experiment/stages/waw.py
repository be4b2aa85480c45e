"""Train a WaW model as a stage of a run.

To use several devices, Lightning starts the running command again for each. That must not be the whole run, with its
lock and its other stages, so such training gets a process of its own: this module.
"""

import logging
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from filelock import FileLock
from pydantic import Field

from neureo.core.console import logger, status
from neureo.core.errors import NeureoError
from neureo.core.resources import limited_to, memory_budget, thread_budget
from neureo.core.settings import Settings
from neureo.core.sharding import rank, world_size
from neureo.data.corpus import Corpus
from neureo.experiment.stages.models import PART
from neureo.waw.loading import load_waw
from neureo.waw.settings import WawSettings
from neureo.waw.training.examples import Examples
from neureo.waw.training.tracking import LogRun

CURVES = "curves.json"
_ENCODER_CACHE = "encoder-states"  # among the stages, for all of them
_STOPPED = 128 + signal.SIGTERM


class Launch(Settings):
    """Carries to the stage what must not be in its key, so that a job may go on with another device or logger."""

    device: str | None = Field(None, exclude=True)
    trainer: dict[str, Any] = Field({}, exclude=True)  # with the logging, which the stage's settings lack
    log: LogRun | None = Field(None, exclude=True)


def waw_model(
    out: Path, training: Path, dev: Path, settings: WawSettings, seed: int, launch: Launch, work: Path
) -> None:
    """Train a WaW model into `out`, or copy the trained one that the settings name."""
    if settings.folder is not None:
        if rank() == 0:
            load_waw(settings.folder, "cpu").save(out / PART)
        return
    from neureo.waw.training.launch import on_device

    settings = on_device(settings.model_copy(update={"trainer": launch.trainer}), launch.device)
    status(f"Training the {settings.model} WaW model")
    if world_size() > 1 or not settings.is_distributed:
        return _train(out if rank() == 0 else None, training, dev, settings, seed, work, launch.log)
    log, budget = launch.log.model_dump_json() if launch.log else "", (memory_budget(), thread_budget())
    arguments = map(str, [out, training, dev, settings.model_dump_json(), seed, work, log, *budget])
    with subprocess.Popen([sys.executable, "-m", __name__, *arguments], stdout=sys.stderr) as job:
        try:
            code = job.wait()
        except BaseException:
            job.terminate()  # it stops its own processes, and leaving the block waits for that
            raise
    if code in (_STOPPED, -signal.SIGTERM):
        raise SystemExit(_STOPPED)
    if code or not (out / PART).is_dir():
        raise NeureoError(f"WaW training gave no model (exit code {code}). Mend the cause given above, and run again.")


def feature_networks(out: Path, networks: Mapping[str, Path]) -> None:
    """Make a feature's folder, with each network in the subfolder of the part that loads it."""
    (out / PART).mkdir()
    for part, stage in networks.items():
        shutil.copytree(stage / PART, out / PART / part)


def _train(
    out: Path | None, training: Path, dev: Path, settings: WawSettings, seed: int, work: Path, log: LogRun | None
) -> None:
    from neureo.waw.training.job import train_waw

    # The name of a stage stands for its contents.
    corpus, held_out = (Examples.of(Corpus.load(stage), key=stage.name) for stage in (training, dev))
    model = train_waw(corpus, held_out, settings, work, seed, log, work.with_name(_ENCODER_CACHE))
    if out is not None:
        model.save(out / PART)
        # The curves and the history stay; checkpoints and encoded text are of no more use.
        shutil.copytree(work, out, ignore=shutil.ignore_patterns("*.ckpt", "prepared", ".*"), dirs_exist_ok=True)


def _main(
    out: str, training: str, dev: str, settings: str, seed: str, work: str, log: str, memory: str, threads: str
) -> None:
    run = LogRun.model_validate_json(log) if log else None
    job = (Path(training), Path(dev), WawSettings.model_validate_json(settings), int(seed), Path(work), run)
    with limited_to(memory, int(threads)):
        if os.environ.get("LOCAL_RANK", "0") != "0":
            return _train(None, *job)
        logger.addHandler(logging.StreamHandler())
        logger.setLevel(logging.INFO)
        # A job outlives a run that was killed on its own, and the next run's job must wait for it.
        with FileLock(f"{work}.lock"):
            _train(Path(out), *job)


if __name__ == "__main__":
    try:
        _main(*sys.argv[1:])
    except (NeureoError, OSError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
