"""Takes one system from start to end: its grid, its tuning, its test output and its folder."""

import json
import shutil
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from neureo.core.console import status
from neureo.core.sharding import rank
from neureo.core.storage import atomic_path, read_json, write_json
from neureo.data.cache import on_first_rank
from neureo.data.corpus import Corpus
from neureo.evaluation.comparison import score_output
from neureo.evaluation.files import read_output
from neureo.evaluation.testset import Benchmark, Output
from neureo.experiment.folder import SYSTEM_RECORD, writing_system
from neureo.experiment.plan import Split, SystemPlan
from neureo.experiment.settings import SystemSettings
from neureo.experiment.stages.models import model_parts
from neureo.experiment.stages.preparation import CLEANING, SCORING_REFERENCES
from neureo.experiment.stages.translating import FIGURES, RANKING_LIMITS, RECORDS, TEXT, TUNING, WORDS, Weights
from neureo.experiment.stages.waw import CURVES
from neureo.experiment.tracking import Tracker
from neureo.search.settings import ScoreEstimates
from neureo.translator.directory import assemble_model
from neureo.translator.quality import ConfidenceModel
from neureo.translator.settings import ModelParts

Grid = Sequence[tuple[dict[str, Any], SystemPlan]]

_CHOSEN_BY = {"translate": "bleu", "preorder": "tau", "rank": "top1"}


@dataclass
class System:
    """A system's plan, with the weights, figures and outputs that it has so far."""

    plan: SystemPlan
    weights: Weights
    seed: int  # of tuning, and under `repeat_training` of the networks
    tracker: Tracker | None = None
    figures: dict[str, Any] = field(default_factory=dict)  # what results.json gives besides the test scores
    files: list[Path] = field(default_factory=list)  # what its folder holds besides the model
    output: Output | None = None
    repeats: list["System"] = field(default_factory=list)  # the same system under each further seed
    stand_ins: ScoreEstimates = field(default_factory=dict)  # of the search that the weights were tuned with
    confidence: ConfidenceModel | None = None

    @property
    def tuned_plan(self) -> SystemPlan:
        plan, search = copy(self.plan), self.plan.spec.search
        search = search.model_copy(update={"stand_ins": search.stand_ins or self.stand_ins})
        plan.spec = plan.spec.model_copy(update={"search": search, "confidence": self.confidence})
        return plan

    def tune(self) -> None:
        if self.plan.settings.task == "translate" and self.plan.settings.tune:
            stage = self.plan.tuned(self.weights, self.seed)
            self.files.append(stage.folder() / TUNING)
            tuning = read_json(self.files[-1])
            self.weights, self.stand_ins, self.figures["dev"] = tuning["weights"], tuning["stand_ins"], tuning["dev"]
            self.confidence = tuning["confidence"] and ConfidenceModel(**tuning["confidence"])
            if self.tracker:
                self.tracker.log_tuning(self.plan, stage, self.seed)

    def test(self) -> None:
        plan = self.tuned_plan
        if plan.settings.task != "rank":
            output = plan.output("test", self.weights).folder()
            self.figures |= read_json(output / FIGURES)
            self.weights = self.figures.get("weights", {})  # the defaults too, for a system that starts from these
            self.files += [output / TEXT, output / RECORDS]
            words = read_json(output / WORDS) if plan.settings.task == "translate" else None
            self.output = replace(read_output(output / RECORDS), words=words)
        if waw := plan.parts.get("waw"):
            self.figures["waw"] = read_json(plan.ranking("test", waw).folder() / FIGURES)
            self.files += waw.folder().glob(CURVES)  # a model that was given has none
        self.figures["training_pairs"] = read_json(plan.data.text.folder() / CLEANING)
        # Files go by their names alone, so that results do not depend on where they lie.
        settings = plan.settings.model_dump(include=set(SystemSettings.model_fields))
        self.figures["settings"] = json.loads(json.dumps(settings, default=lambda path: path.name))
        for repeat in self.repeats:
            repeat.test()

    def export(self, destination: Path) -> None:
        parts, record = self._built_parts(), self._record()
        on_first_rank(lambda: assemble_model(destination, self.tuned_plan.spec, parts, self.weights, record))

    def publish(self, folder: Path, name: str) -> None:
        parts, record = self._built_parts(), self._record()
        if rank() == 0:
            with writing_system(folder, name) as fresh:
                assemble_model(fresh / "model", self.tuned_plan.spec, parts, self.weights, record)
                for file in self.files:
                    with atomic_path(fresh / file.name) as partial:
                        shutil.copyfile(file, partial)
                write_json(fresh / SYSTEM_RECORD, self._config())

    def _built_parts(self) -> ModelParts:
        return model_parts({part: stage.folder() for part, stage in self.plan.parts.items()})

    def _config(self) -> dict[str, Any]:
        return self.plan.settings.model_dump(mode="json", include=set(SystemSettings.model_fields))

    def _record(self) -> dict[str, Any]:
        """What the model remembers of its training: the config, and the figures that its card gives."""
        text = Corpus.load(self.plan.lm_text.folder())
        training = {"pairs": len(text), "source_words": text.words.token_count, "target_words": text.target.token_count}
        if dev := self.figures.get("dev"):
            training |= {"dev": dev, "dev_pairs": len(Corpus.load(self.plan.data.held_out("dev").folder()))}
        return self._config() | {"training": training}


def trained_system(name: str, grid: Grid, earlier: Mapping[str, System], logs: Path | None = None) -> System:
    """Train and tune a system. Of a grid, return the point that does best on dev. Loggers write into `logs`."""

    def started(values: Mapping[str, Any], plan: SystemPlan, seed: int) -> System:
        system = _untuned(plan.with_seed(seed), seed, earlier)
        if logs is not None:
            system.tracker = Tracker(logs, name, {**values, "seed": seed} if plan.settings.seeds[1:] else values)
            system.tracker.train_networks(system.plan)
        return system

    tune_all = grid[0][1].settings.grid_tuning == "all"
    systems: list[System] = []
    points: list[dict[str, Any]] = []
    for values, plan in grid:
        status(f"System {name}" + "".join(f", {key}={value}" for key, value in values.items()))
        systems.append(started(values, plan, (plan.settings.seeds or [plan.settings.seed])[0]))
        if tune_all:
            systems[-1].tune()
        if values:
            points.append({"settings": values, "scores": _dev_scores(systems[-1]), **_curves(systems[-1])})
    best, index = systems[0], 0
    if points:
        settings = best.plan.settings
        metric = settings.tune.metric if settings.task == "translate" and settings.tune else _CHOSEN_BY[settings.task]
        index = max(range(len(points)), key=lambda index: points[index]["scores"][metric] or 0)
        best = systems[index]
        best.figures["grid"] = [point | {"chosen": place == index} for place, point in enumerate(points)]
        best.figures["grid_metric"] = metric
        status(f"System {name} keeps {points[index]['settings']}, which has the best {metric} on dev")
    if not tune_all:
        best.tune()
    for seed in _further_seeds(best.plan, earlier):
        status(f"System {name}, seed {seed}")
        best.repeats.append(started(*grid[index], seed))
        best.repeats[-1].tune()
    return best


def _untuned(plan: SystemPlan, seed: int, earlier: Mapping[str, System]) -> System:
    """Start a system. A donor gives the weights of the same seed if it has them, so that seeds stay independent."""
    weights: Weights = plan.settings.lattice.start_weights if plan.settings.lattice else {}
    stand_ins: ScoreEstimates = {}
    if name := plan.settings.weights_from:
        donor = earlier[name]
        donor = next((repeat for repeat in donor.repeats if repeat.seed == seed), donor)
        weights, stand_ins = {**weights, **donor.weights}, donor.stand_ins
    return System(plan, {**weights, **plan.settings.weights}, seed, stand_ins=stand_ins)


def _further_seeds(plan: SystemPlan, earlier: Mapping[str, System]) -> Sequence[int]:
    """The seeds after the first. A system that no seed touches has none: its copies would feign a spread of 0."""
    settings = plan.settings
    inherits = settings.weights_from is not None and earlier[settings.weights_from].repeats
    is_tuned = settings.task == "translate" and (settings.tune or inherits)
    return settings.seeds[1:] if is_tuned or plan.repeats_training else ()


def benchmark_of(plan: SystemPlan, split: Split) -> Benchmark:
    linked = [Corpus.load(plan.data.linked(split, index).folder()) for index in range(len(plan.data.pairs[split]))]
    return Benchmark(
        read_json(plan.data.references(split).folder() / SCORING_REFERENCES),
        linked[0].source,
        [corpus.known_links for corpus in linked],
        plan.settings.language_codes[1],
        plan.settings.data.tokenized,
    )


def _dev_scores(system: System) -> dict[str, Any]:
    plan = system.tuned_plan
    if plan.settings.task == "rank":
        return read_json(plan.ranking("dev", plan.parts["waw"]).folder() / FIGURES)[str(RANKING_LIMITS[-1])]
    output = plan.output("dev", system.weights).folder()
    benchmark, speed = benchmark_of(plan, "dev"), read_json(output / FIGURES)["words_per_second"]
    scores = score_output(benchmark, read_output(output / RECORDS))
    return scores | {"length_unit": benchmark.length_unit, "words_per_second": speed}


def _curves(system: System) -> dict[str, Any]:
    """The training curves of a system's WaW model, and the dev score after each step of its tuning."""
    waw = system.plan.parts.get("waw") or system.plan.parts.get("preordered_waw")
    curves = [record for file in (waw.folder().glob(CURVES) if waw else ()) for record in read_json(file)]
    steps = [step for file in system.files if file.name == TUNING for step in read_json(file)["history"]]
    return {"curves": curves, "tuning": [{key: step[key] for key in step if key != "weights"} for step in steps]}
