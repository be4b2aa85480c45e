"""Two raw files in, a model out: one system of a run, with nothing kept but its model."""

from collections.abc import Sequence
from pathlib import Path

from neureo.console import status
from neureo.errors import NeureoError
from neureo.experiment.config import load_experiment, shipped_config
from neureo.experiment.run import RunOptions, planned
from neureo.experiment.systems import trained_system
from neureo.model.directory import check_destination
from neureo.sharding import rank
from neureo.storage import remove


def train_model(corpus: dict[str, str], model: Path, overrides: Sequence[str], options: RunOptions) -> None:
    """`corpus` is the `data.train` section. Stages wait beside the model until it is whole, so a killed job goes on."""
    check_destination(model)
    experiment = load_experiment(shipped_config("train"), overrides, {"data": {"train": corpus}})
    if len(experiment.systems) > 1:
        raise NeureoError("`neureo train` makes one model. Compare several systems with `neureo run`.")
    work = Path(f"{model.resolve()}.training")
    with planned(experiment, work, options) as grids:
        system = trained_system(experiment.baseline, grids[experiment.baseline], {})
        system.export(model)
    if rank() == 0:
        remove(work)
        status(f"The model is in {model}. Use it with: neureo translate {model}")
