"""Two raw files in, a model out: one system of a run, with nothing kept but its model."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from neureo.core.console import notice, status
from neureo.core.errors import NeureoError
from neureo.core.folders import work_folder
from neureo.core.sharding import rank
from neureo.data.config import merged
from neureo.data.corpus import Corpus
from neureo.data.sources import rereadable
from neureo.data.stages import remove_unmapped
from neureo.experiment.checks import check_plans
from neureo.experiment.choices import Choices, sides_in_pieces
from neureo.experiment.config import Experiment, Point, load_experiment, shipped_config
from neureo.experiment.plan import SystemPlan
from neureo.experiment.presets import Preset, expected_time, preset_extras
from neureo.experiment.run import RunOptions, planning
from neureo.experiment.stages.corpus import held_out_pairs
from neureo.experiment.systems import trained_system
from neureo.translator.directory import check_destination

_LEAST_RETURNED = 0.02  # a smaller share of the corpus is not worth a second build of the count models


def train_model(
    source: Path, target: Path | None, model: Path, overrides: Sequence[str], options: RunOptions, preset: Preset
) -> None:
    """Without a target, the source holds both sides. Stages wait beside the model until it is whole, so that a killed
    job goes on where it was.
    """
    check_destination(model)
    extras, work = preset_extras(preset), work_folder(model, "training")
    with ExitStack() as stack:
        files = {"file": source} if target is None else {"source": source, "target": target}
        corpus = {key: str(stack.enter_context(rereadable(file))) for key, file in files.items()}

        def experiment_with(chosen: Mapping[str, Any]) -> Experiment:
            given = merged({"data": {"train": corpus}, **extras}, chosen)
            return load_experiment(shipped_config(preset), overrides, given)

        experiment = experiment_with({})
        _check_one_model(experiment)
        plan_of = stack.enter_context(planning(experiment, work, options))
        choices = Choices(overrides, lambda chosen: _points(experiment_with(chosen))[0].settings, plan_of)

        def checked_grid() -> list[tuple[dict[str, Any], SystemPlan]]:
            grid = [(values, plan_of(settings)) for values, settings in _points(experiment_with(choices.values))]
            check_plans([plan for _, plan in grid], (), options.encoding)
            return grid

        choices.plan.check_features()
        choices.split_source_compounds()
        _announce(checked_grid()[0][1], preset)
        choices.choose_language_models()
        choices.choose_words()
        choices.choose_links()
        choices.choose_metric()
        system = trained_system(experiment.baseline, checked_grid(), {})
        system.plan = _with_held_out(system.plan, plan_of)
        system.export(model)
    remove_unmapped(work)
    if rank() == 0:
        status(f"The model is in {model}. Use it with: neureo translate {model}")


def _points(experiment: Experiment) -> list[Point]:
    return experiment.systems[experiment.baseline]


def _check_one_model(experiment: Experiment) -> None:
    if len(experiment.systems) > 1 or any(point.settings.seeds[1:] for point in _points(experiment)):
        raise NeureoError("`neureo train` makes one model. Compare several systems or seeds with `neureo run`.")


def _announce(plan: SystemPlan, preset: Preset) -> None:
    words = Corpus.load(plan.data.train_pairs.folder()).words.token_count
    time = expected_time(plan.settings, words, len(Corpus.load(plan.data.pairs["dev"][0].folder())))
    status(f"The preset `{preset}` takes about {time} on one core for these {words:,} words.")
    if sides_in_pieces(plan.settings) == 2:
        notice("Pieces on both sides are hard to link, and often translate far worse. Keep one side's words whole.")


def _with_held_out(plan: SystemPlan, plan_of: Callable[..., SystemPlan]) -> SystemPlan:
    """The plan to export. A dev set that the user gave stays unseen unless they ask, so that it can judge the model."""
    data = plan.settings.data
    if plan.settings.task != "translate" or data.learn_dev is False or (data.dev and not data.learn_dev):
        return plan
    if data.learn_dev:
        status("The dev set goes into the count models, so judge the model on other text.")
        return plan_of(plan.settings, whole=True)
    held = sum(map(len, held_out_pairs(plan.data.pairs["dev"][0].folder())))
    share = held / len(Corpus.load(plan.data.train_pairs.folder()))
    if share < _LEAST_RETURNED:
        status(f"The {held:,} held-out pairs stay out of the model, since they are only {share:.1%} of the corpus.")
        return plan
    status(f"The {held:,} held-out pairs go back into the count models, since they are {share:.1%} of the corpus.")
    return plan_of(plan.settings, whole=True)
