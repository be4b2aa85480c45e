"""Runs an experiment: checks its config, builds its systems, and writes the results."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from neureo.core.console import logger, notice, status
from neureo.core.errors import MAX_SENTENCE_TOKENS, InputError, NeureoError
from neureo.core.hub import is_from_hub
from neureo.core.plugins import ClassSpec, allowing_code
from neureo.core.resources import limited_to, require_disk
from neureo.core.settings import Settings
from neureo.core.sharding import rank
from neureo.core.storage import read_json, write_json
from neureo.data.cache import Store, on_first_rank
from neureo.data.corpus import Corpus
from neureo.data.reader import assume_encoding
from neureo.evaluation.comparison import compare_systems
from neureo.evaluation.testset import Benchmark, Output, check_condition
from neureo.experiment.config import Experiment
from neureo.experiment.folder import RESULTS, RUN_FORMAT, claimed, system_folder
from neureo.experiment.plan import SystemPlan
from neureo.experiment.report.browser import ReportSystem
from neureo.experiment.report.page import write_report
from neureo.experiment.settings import Hardware
from neureo.experiment.stages.translating import FIGURES, decoded_sentences
from neureo.experiment.stages.waw import CURVES
from neureo.experiment.systems import Grid, System, benchmark_of, trained_system
from neureo.lattice.pos_rules import read_rules
from neureo.search.hardware import choose_device
from neureo.waw.loading import load_waw
from neureo.waw.state_memory import state_memory

_DISK_PER_WORD = 400  # bytes for a source word, while its phrases are counted


def check_plans(plans: Sequence[SystemPlan], subsets: Sequence[str], encoding: str | None) -> None:
    """Find what is wrong with an experiment before any long work starts."""
    for plan in plans:
        plan.check_features()
        plan.check_launch()
        if plan.settings.lattice and plan.settings.lattice.rules.file:
            with assume_encoding(encoding):
                read_rules(plan.settings.lattice.rules.file)
    lattices = [plan.settings.lattice for plan in plans if not plan.settings.realign]
    if any(lattice and lattice.training_source == "alignment" for lattice in lattices):
        notice("The training text is not reordered for alignment, because it is not aligned again.")
    for stage in {stage.path: stage for plan in plans for stage in plan.data.files}.values():
        stage.folder()
    on_first_rank(partial(_check_disk, plans))
    for plan in {plan.settings.data: plan for plan in plans}.values():
        _check_held_out(plan, subsets)


def _check_disk(plans: Sequence[SystemPlan]) -> None:
    """Check that the disk has room for the phrase tables, less what a stopped run has stored for them."""
    tables = {table.path: (table, plan.data.train_files) for plan in plans if (table := plan.parts.get("table"))}
    needed = 0
    for table, corpora in tables.values():
        if not table.path.exists():
            words = sum(Corpus.load(corpus.path).words.token_count for corpus in corpora)
            needed += max(0, _DISK_PER_WORD * words - table.unfinished_size)
    if needed:
        require_disk(next(iter(tables)).parent, needed, "Free some, or name a folder on another disk as --cache")


def _check_held_out(plan: SystemPlan, subsets: Sequence[str]) -> None:
    for split, stages in plan.data.pairs.items():
        if (files := getattr(plan.settings.data, split)) is None:
            continue
        # Words count as search will see them.
        is_final = plan.settings.data.tokenized and not plan.settings.source_text.split
        sentences = Corpus.load((stages[0] if is_final else plan.data.held_out(split)).folder()).source
        for line, sentence in enumerate(sentences, 1):
            if len(sentence) > MAX_SENTENCE_TOKENS:
                cause = f"has {len(sentence):,} tokens, over the limit of {MAX_SENTENCE_TOKENS:,}"
                raise InputError(files.source or files.file, line, cause, "Give one sentence per line")
        for condition in subsets if split == "test" else ():
            check_condition(condition, sentences)


def write_results(
    folder: Path, experiment: Experiment, systems: Mapping[str, System], title: str
) -> dict[str, Any] | None:
    """Score a run's finished systems, and write results.json and the report."""
    baseline = systems[experiment.baseline].plan
    benchmarks = {name: benchmark_of(system.plan, "test") for name, system in systems.items()}
    distortion_ranking = read_json(baseline.ranking("test", None).folder() / FIGURES)
    if rank() != 0:
        return None
    status("Scoring")
    outputs = {name: system.output for name, system in systems.items() if system.output}
    repeats = {name: [own.output for own in system.repeats if own.output] for name, system in systems.items()}
    results = _compared(experiment, benchmarks, outputs, repeats, baseline.settings.seed)
    for name, system in systems.items():
        if system.repeats:
            runs = [system, *system.repeats]
            seeds: dict[str, Any] = {
                "values": [run.seed for run in runs],
                "dev": [run.figures.get("dev") for run in runs],
            }
            if system.plan.repeats_training:
                seeds["waw"] = [run.figures.get("waw") for run in runs]
            results["systems"].setdefault(name, {}).setdefault("seeds", {}).update(seeds)  # a ranker has no scores
    results["systems"] = {name: results["systems"].get(name, {}) | system.figures for name, system in systems.items()}
    results |= {"format": RUN_FORMAT, "distortion_ranking": distortion_ranking}
    write_json(folder / RESULTS, results)  # drawing runs the models again, which may take long or fail
    main, shown = benchmarks[experiment.baseline], {}
    for name, own in benchmarks.items():
        place = system_folder(folder, name)
        shown[name] = ReportSystem(
            output=_seen_from(main, own, outputs[name]) if name in outputs else None,
            model=place / "model" if _same_source(main, own) else None,
            curves=read_json(place / CURVES) if (place / CURVES).exists() else (),
            inputs=decoded_sentences(own.source or (), systems[name].plan.data.guess_tags),
        )
    write_report(folder, results, main, shown, title)
    return results


def _compared(
    experiment: Experiment,
    benchmarks: Mapping[str, Benchmark],
    outputs: Mapping[str, Output],
    repeats: Mapping[str, list[Output]],
    seed: int,
) -> dict[str, Any]:
    """Compare the systems on the baseline's reference orders. One with other source words needs its own."""
    baseline, main = experiment.baseline, benchmarks[experiment.baseline]
    alike = {name: output for name, output in outputs.items() if _seen_from(main, benchmarks[name], output) is output}
    further = {name: repeats[name] for name in alike if repeats[name]}
    results = compare_systems(main, alike, baseline, experiment.subsets, seed, further)
    for name in (name for name in outputs if name not in alike):
        own, pair = benchmarks[name], {name: [outputs[name], *repeats[name]]}
        if own.references != main.references:
            notice(f"`{name}` has another test set than `{baseline}`, so the two are not compared.")
        elif baseline in outputs:
            pair[baseline] = [Output(output.texts) for output in (outputs[baseline], *repeats[baseline])]
        firsts = {side: runs[0] for side, runs in pair.items()}
        further = {side: runs[1:] for side, runs in pair.items() if runs[1:]}
        compared = compare_systems(own, firsts, baseline, experiment.subsets, seed, further)
        results["systems"][name] = compared["systems"][name]
    return results


def _seen_from(main: Benchmark, own: Benchmark, output: Output) -> Output | None:
    """As much of an output as still holds against another system's test set."""
    if own.references != main.references:
        return None
    return output if _same_source(main, own) else Output(output.texts)


def _same_source(first: Benchmark, second: Benchmark) -> bool:
    words = [[sentence.words for sentence in benchmark.source or ()] for benchmark in (first, second)]
    return words[0] == words[1]


@dataclass(frozen=True)
class RunOptions:
    """What the command line gives besides the config."""

    cache: Path | None = None
    hardware: Hardware = field(default_factory=Hardware)
    encoding: str | None = None
    systems: Sequence[str] = ()  # all, if none is named


def run_experiment(experiment: Experiment, folder: Path, options: RunOptions, title: str) -> dict[str, Any] | None:
    """Build, test and report every system. Return the content of results.json, or None on the other ranks."""
    if options.systems:
        experiment = experiment.only(options.systems)
    for name, points in experiment.systems.items():
        if any(point.settings.data.test is None for point in points):
            raise NeureoError(f"The system `{name}` has no test set. Give `data.test`, or use `neureo train`.")
    with planned(experiment, folder, options) as grids, state_memory.opened():
        systems: dict[str, System] = {}
        for name, grid in grids.items():
            systems[name] = trained_system(name, grid, systems, folder / "logs")
            systems[name].test()
            systems[name].publish(folder, name)
        return write_results(folder, experiment, systems, title)


@contextmanager
def planned(experiment: Experiment, folder: Path, options: RunOptions) -> Iterator[dict[str, Grid]]:
    """Hold the folder, and yield every system's plans once all their inputs have been read and checked."""
    with planning(experiment, folder, options) as plan_of:
        grids: dict[str, Grid] = {
            name: [(values, plan_of(settings)) for values, settings in points]
            for name, points in experiment.systems.items()
        }
        check_plans([plan for grid in grids.values() for _, plan in grid], experiment.subsets, options.encoding)
        yield grids


@contextmanager
def planning(experiment: Experiment, folder: Path, options: RunOptions) -> Iterator[Callable[..., SystemPlan]]:
    """Hold the folder, and yield a function that plans a system there."""
    hardware = _settled(options.hardware)
    if rank() != 0:
        logger.setLevel(logging.ERROR)  # it would only repeat what rank 0 says
    store = Store(options.cache or folder / "stages")
    # A config that names a class has asked for outside code, so the models that it makes may load. It has not asked
    # for the code that a model from the Hub names, so such a model must first load without that consent.
    settings = [point.settings for points in experiment.systems.values() for point in points]
    if names_class := any(map(_names_class, settings)):
        for given in {own.waw.folder for own in settings if own.waw.folder and is_from_hub(own.waw.folder)}:
            load_waw(given, "cpu")
    with allowing_code(names_class), ExitStack() as stack:
        stack.enter_context(limited_to(hardware.memory, hardware.threads))
        on_first_rank(lambda: stack.enter_context(claimed(folder, experiment.systems)))
        yield partial(SystemPlan, store, hardware=hardware, encoding=options.encoding)


def _names_class(value: Any) -> bool:
    return isinstance(value, ClassSpec) or (isinstance(value, Settings) and any(_names_class(own) for _, own in value))


def _settled(hardware: Hardware) -> Hardware:
    """Fix the kind of device. It decides the engine, so stage keys must hold it, but not each rank's own number."""
    device = choose_device(hardware.device)
    return hardware.model_copy(update={"device": hardware.device or device.partition(":")[0]})
