"""Two raw files in, a model out: one system of a run, with nothing kept but its model."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from neureo.console import status
from neureo.corpus.corpus import Corpus
from neureo.errors import NeureoError
from neureo.experiment.config import load_experiment, shipped_config
from neureo.experiment.plan import SystemPlan
from neureo.experiment.presets import Preset, expected_time, preset_extras
from neureo.experiment.run import RunOptions, planned
from neureo.experiment.systems import trained_system
from neureo.files.sources import rereadable
from neureo.model.directory import check_destination
from neureo.sharding import rank
from neureo.storage import remove


def train_model(
    source: Path, target: Path | None, model: Path, overrides: Sequence[str], options: RunOptions, preset: Preset
) -> None:
    """Without a target, the source holds both sides. Stages wait beside the model until it is whole, so that a killed
    job goes on where it was.
    """
    check_destination(model)
    extras, work = preset_extras(preset), Path(f"{model.resolve()}.training")
    with ExitStack() as stack:
        files = {"file": source} if target is None else {"source": source, "target": target}
        corpus = {key: str(stack.enter_context(rereadable(file))) for key, file in files.items()}
        experiment = load_experiment(shipped_config(preset), overrides, {"data": {"train": corpus}, **extras})
        if len(experiment.systems) > 1 or any(
            point.settings.seeds[1:] for point in experiment.systems[experiment.baseline]
        ):
            raise NeureoError("`neureo train` makes one model. Compare several systems or seeds with `neureo run`.")
        grid = stack.enter_context(planned(experiment, work, options))[experiment.baseline]
        _announce(grid[0][1], preset)
        trained_system(experiment.baseline, grid, {}).export(model)
    if rank() == 0:
        remove(work)
        status(f"The model is in {model}. Use it with: neureo translate {model}")


def _announce(plan: SystemPlan, preset: Preset) -> None:
    words = sum(len(words) for stage in plan.data.train_files for words in Corpus.load(stage.folder()).words)
    time = expected_time(plan.settings, words, len(Corpus.load(plan.data.pairs["dev"][0].folder())))
    status(f"The preset `{preset}` takes about {time} on one core for these {words:,} words.")
    if encoder := plan.settings.align.encoder:
        status(f"Words are linked with the help of {encoder}. To do without, give align.encoder=null.")
