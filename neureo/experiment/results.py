"""results.json and the report, from a run's finished systems."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from neureo.core.console import notice, status
from neureo.core.sharding import rank
from neureo.core.storage import read_json, write_json
from neureo.evaluation.comparison import compare_systems
from neureo.evaluation.testset import Benchmark, Output
from neureo.experiment.config import Experiment
from neureo.experiment.folder import RESULTS, RUN_FORMAT, system_folder
from neureo.experiment.report.browser import ReportSystem
from neureo.experiment.report.page import write_report
from neureo.experiment.stages.translating import FIGURES, decoded_sentences
from neureo.experiment.stages.waw import CURVES
from neureo.experiment.systems import System, benchmark_of


def write_results(
    folder: Path, experiment: Experiment, systems: Mapping[str, System], title: str
) -> dict[str, Any] | None:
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
            seeds = {"values": [run.seed for run in runs], "dev": [run.figures.get("dev") for run in runs]}
            results["systems"][name]["seeds"] |= seeds
    results["systems"] = {name: results["systems"].get(name, {}) | system.figures for name, system in systems.items()}
    results |= {"format": RUN_FORMAT, "distortion_ranking": distortion_ranking}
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
    write_json(folder / RESULTS, results)  # last, so that it marks a finished run
    return results


def _compared(
    experiment: Experiment,
    benchmarks: Mapping[str, Benchmark],
    outputs: Mapping[str, Output],
    repeats: Mapping[str, list[Output]],
    seed: int,
) -> dict[str, Any]:
    """Systems share the baseline's reference orders where they can. One with other source words needs its own."""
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
