"""What the benchmark checks, and its report.

The CPU is the reference for every other device, and the eager step for the replayed one. No failure ends the run, so
one run on a new machine names every fault.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from neureo.core.console import status
from neureo.core.errors import InputError, NeureoError
from neureo.data.reader import read_lines
from neureo.evaluation.ngrams import NgramMetrics
from neureo.experiment.benchmark import jobs
from neureo.experiment.benchmark.jobs import Decoded, DecodingJob, Speed, Way
from neureo.experiment.benchmark.worker import Result, Worker
from neureo.experiment.synthetic import write_corpus

Verdict = tuple[bool, str]  # whether a check passed, and the evidence

# Synthetic sentence pairs. A GPU's speed shows only on many, and in large batches.
_SPLITS = {"train": 1500, "dev": 80, "test": 4000}
_GPU_SPLITS = _SPLITS | {"test": 20_000, "large": 40_000}
_JOINT = {"model": "joint", "epochs": 3}
_GPU_BATCH_TOKENS = 5000
# Each of these takes code on a GPU that the joint model in 32 bits does not.
_OTHER_TRAINING: dict[str, dict[str, Any]] = {
    "joint in bf16-mixed": {"model": "joint", "trainer": {"precision": "bf16-mixed"}},
    "joint in 16-mixed": {"model": "joint", "trainer": {"precision": "16-mixed"}},
    "a Transformer": {"model": "contextual", "encoder": {"kind": "transformer"}},
    "logistic": {"model": "logistic"},
    "embedding": {"model": "embedding"},
}

_CHECKED_LINES = 64
# The most lines that a timing takes, of which half warm up. On a CPU, `batched` is only a reference.
_COMPILED_LINES_A_THREAD, _COMPILED_GPU_LINES, _BATCHED_CPU_LINES, _BATCHED_GPU_LINES = 1000, 1000, 400, 20_000
# Once its kernels are compiled, a job takes seconds with the synthetic models, and may take minutes with a user's.
_HANG_SECONDS, _GIVEN_HANG_SECONDS = 150, 1800

_LEAST_TOP1, _LEAST_BLEU = 80, 60
# Sums of 32 bits in another order stay well under these, and TF32 does not. A gradient jumps where rounding takes the
# input of a ReLU across 0.
_SCORE_TOLERANCE, _NETWORK_TOLERANCE, _GRADIENT_TOLERANCE = 1e-3, 1e-4, 1e-2
# The shares of inputs that may differ. Rounding on a device decides some near ties the other way. The engines make
# different search errors, which are rare in the short synthetic sentences and common in long real ones.
_BY_ROUNDING, _BY_ENGINES, _BY_ENGINES_ON_ANY_TEXT = 0.03, 0.15, 0.75


class Check(NamedTuple):
    name: str
    passed: bool
    detail: str


@dataclass
class Report:
    """The machine, and the checks and speeds of one run."""

    machine: dict[str, Any]
    checks: list[Check] = field(default_factory=list)
    speeds: dict[str, Speed] = field(default_factory=dict)

    @property
    def failed(self) -> list[str]:
        return [check.name for check in self.checks if not check.passed]

    def as_json(self) -> dict[str, Any]:
        checks = [check._asdict() for check in self.checks]
        speeds = [{"name": name, **speed._asdict()} for name, speed in self.speeds.items()]
        return {"machine": self.machine, "checks": checks, "speeds": speeds, "failed": self.failed}

    def as_text(self) -> str:
        width = max(len(check.name) for check in self.checks)
        lines = [", ".join(f"{name} {value}" for name, value in self.machine.items()), ""]
        lines += [f"{name:{width}}  {'ok' if passed else 'FAILED':6}  {detail}" for name, passed, detail in self.checks]
        lines += ["", f"{'':{width}}  {'words/s':>8}  host's share"]
        for name, (speed, share) in self.speeds.items():
            lines.append(f"{name:{width}}  {speed:8,.0f}  {'-' if share is None else format(share, '.0%'):>12}")
        return "\n".join([*lines, "", f"Failed: {'; '.join(self.failed)}." if self.failed else "All checks passed."])


class MachineChecks:
    """Runs the checks of one device in a worker, and fills `report`. A device that cannot be used is an error."""

    def __init__(self, worker: Worker, device: str | None) -> None:
        self.report = Report(worker.run(partial(jobs.describe_machine, device)))
        self._worker, self._device, self._hang_seconds = worker, self.report.machine["device"], _HANG_SECONDS
        self._searches: dict[tuple[Path, str, Way], tuple[list[Decoded], int] | NeureoError] = {}
        self._timed_texts: dict[Way, list[str]] = {}
        self._references: list[str] | None = None  # only the synthetic text has them

    def on_synthetic_text(self, folder: Path) -> None:
        """Train on synthetic text in an empty folder, and check and time the models."""
        device = self._device
        write_corpus(folder, _SPLITS if device == "cpu" else _GPU_SPLITS)
        lines, self._references = (list(read_lines(folder / f"test.{ending}")) for ending in ("de", "en"))
        # The models get the CPU's network, so that a fault in training on the device spoils no check of search.
        self._check("training joint on cpu", self._trains, folder, "train", _JOINT, "cpu")
        if device != "cpu":
            large = _JOINT | {"batch_tokens": _GPU_BATCH_TOKENS}
            self._check(f"training joint on {device}", self._trains, folder, "large", large, device)
            self._check(f"scores of joint on {device}", self._scores_alike, folder / "train", lines)
            for number, (name, values) in enumerate(_OTHER_TRAINING.items()):
                work = folder / f"training-{number}"
                self._check(f"training {name} on {device}", self._resumes, folder, values, work)
                if "trainer" not in values:
                    self._check(f"scores of {name} on {device}", self._scores_alike, work, lines)
        if self._check("building the models", self._builds, folder):
            joint = DecodingJob(folder / "joint", lines, tokenized=True)
            tasks = {
                "count models": joint._replace(model=folder / "counts"),
                "text": joint,
                "lattices": joint._replace(kind="lattices"),
                "n-best lists, zones": joint._replace(kind="n-best lists"),
            }
            self._decoding(tasks, joint)

    def on_given_text(self, model: Path, text: Path, tokenized: bool) -> None:
        """Check and time a user's model. A model or a text that cannot be read is an error, and no failed check."""
        lines = list(read_lines(text))
        if not any(map(str.strip, lines)):
            raise InputError(text, None, "holds no text", "Give one source sentence per line")
        self._worker.run(partial(jobs.check_input, DecodingJob(model, lines, tokenized), text))
        self._hang_seconds, task = _GIVEN_HANG_SECONDS, DecodingJob(model, list(filter(str.strip, lines)), tokenized)
        self._decoding({"text": task}, task)

    def _decoding(self, tasks: Mapping[str, DecodingJob], timed: DecodingJob) -> None:
        """Check the ways to decode from the plainest on, so that the first failure of a task names its cause."""
        device, is_synthetic = self._device, self._references is not None
        compiled, batched = Way("compiled", "cpu"), Way("batched", "cpu")
        compiled_there, eager = compiled._replace(device=device), batched._replace(device=device)
        replayed, rounding = eager._replace(replays=True), 0 if device == "cpu" else _BY_ROUNDING
        pairs = [(batched, compiled, _BY_ENGINES if is_synthetic else _BY_ENGINES_ON_ANY_TEXT)]
        pairs += [(compiled_there, compiled, rounding), (eager, batched, rounding)] * (device != "cpu")
        for name, task in tasks.items() if is_synthetic else ():
            self._check(f"{name}: {compiled}", self._translates_well, task, compiled)
        for way, reference, share in [*pairs, (replayed, eager, rounding)]:
            for name, task in tasks.items():
                self._check(f"{name}: {way}", self._agrees, task, way, reference, share)
        sizes = {compiled: _COMPILED_LINES_A_THREAD * self.report.machine["threads"]}
        if device == "cpu":
            sizes[batched] = _BATCHED_CPU_LINES
        else:
            sizes |= {compiled_there: _COMPILED_GPU_LINES, eager: _BATCHED_GPU_LINES, replayed: _BATCHED_GPU_LINES}
        for way, size in sizes.items():
            self._check(f"a long text: {way}", self._times, timed._replace(lines=timed.lines[:size]), way)

    def _check(self, name: str, function: Callable[..., Verdict], *arguments: Any) -> bool:
        status(f"Checking {name}")
        try:
            passed, detail = function(*arguments)
        except NeureoError as error:
            passed, detail = False, str(error)
        status(f"  {'ok' if passed else 'FAILED'}: {detail}")
        self.report.checks.append(Check(name, bool(passed), detail))
        return passed

    def _run(self, device: str, job: Callable[..., Result], *arguments: Any) -> Result:
        """Run a job. One on the CPU gets no time limit, since it may have kernels to compile on a busy machine."""
        return self._worker.run(partial(job, *arguments), None if device == "cpu" else self._hang_seconds)

    def _trains(self, corpus: Path, split: str, values: Mapping[str, Any], device: str) -> Verdict:
        top1, _, speed = self._run(device, jobs.train, corpus, split, values, device, corpus / split)
        self.report.speeds[f"training joint on {device}"] = speed
        return top1 >= _LEAST_TOP1, f"top-1 {top1:.0f}% on dev"

    def _resumes(self, corpus: Path, values: Mapping[str, Any], work: Path) -> Verdict:
        """Train for an epoch on the CPU, and go on from that checkpoint on the device."""
        first = {**values, "epochs": 3, "trainer": {"max_epochs": 1, "precision": "32-true"}}
        before = self._run("cpu", jobs.train, corpus, "train", first, "cpu", work)
        after = self._run(self._device, jobs.train, corpus, "train", {**values, "epochs": 3}, self._device, work)
        detail = f"top-1 {after.top1:.0f}% on dev; the loss is {after.loss:.2g}, from {before.loss:.2g} on the CPU"
        return after.top1 >= _LEAST_TOP1 and after.loss < before.loss, detail

    def _scores_alike(self, work: Path, lines: Sequence[str]) -> Verdict:
        arguments = work / "model", lines[:_CHECKED_LINES], self._device
        scores, gradients = self._run(self._device, jobs.network_errors, *arguments)
        detail = f"scores are {scores:.0e} from the CPU's, and gradients {gradients:.0e}"
        return scores < _NETWORK_TOLERANCE and gradients < _GRADIENT_TOLERANCE, detail

    def _builds(self, corpus: Path) -> Verdict:
        self._run("cpu", jobs.build_models, corpus)
        return True, "a phrase table, two n-gram models and the joint model"

    def _searched(self, task: DecodingJob, way: Way) -> tuple[list[Decoded], int]:
        """Search the first lines of a task, once. A failure is kept too, so that it costs its time only once."""
        if (key := (task.model, task.kind, way)) not in self._searches:
            try:
                first = task._replace(lines=task.lines[:_CHECKED_LINES])
                self._searches[key] = self._run(way.device, jobs.search, first, way)
            except NeureoError as error:
                self._searches[key] = NeureoError(f"It needs {way}, which has failed.")
                raise error
        if isinstance(outcome := self._searches[key], NeureoError):
            raise outcome
        return outcome

    def _translates_well(self, task: DecodingJob, way: Way) -> Verdict:
        texts = [found.text for found in self._searched(task, way)[0]]
        bleu = NgramMetrics([[line] for line in (self._references or [])[: len(texts)]]).bleu(texts).score or 0
        return bleu >= _LEAST_BLEU, f"BLEU {bleu:.0f}"

    def _agrees(self, task: DecodingJob, way: Way, reference: Way, share: float) -> Verdict:
        ours, replays = self._searched(task, way)
        passed, detail = agreement(ours, self._searched(task, reference)[0], share, way.engine == reference.engine)
        detail += f" with {reference}"
        if not way.replays:
            return passed, detail
        # A user's own neural state may be one that always runs eagerly.
        return passed and (replays > 0 or self._references is None), f"{detail}, in {replays} replays"

    def _times(self, task: DecodingJob, way: Way) -> Verdict:
        """Time a way, and check that large batches on all threads translate as a small one or the eager step did."""
        job = partial(jobs.time_translating, task, way)
        texts, self.report.speeds[str(way)] = self._worker.run(job, self._hang_seconds)  # its workers may hang too
        self._timed_texts[way], eager = texts, way._replace(replays=False)
        if way.replays and eager in self._timed_texts:
            expected, name = self._timed_texts[eager], "the eager step"
        else:
            expected, name = [found.text for found in self._searched(task, eager)[0]], "a small call"
        same = [text == other for text, other in zip(texts, expected, strict=False)]
        detail = f"{sum(same):,} of {len(same):,} agree with {name}"
        return same.count(False) <= math.ceil(_BY_ROUNDING * len(same)), detail


def agreement(ours: Sequence[Decoded], theirs: Sequence[Decoded], share: float, is_same_engine: bool) -> Verdict:
    """Check that at most a `share` of the inputs differ, and that no derivation which both found has two scores.

    Two engines need agree only in the best text, which they often reach by other phrases. One engine must also give
    the same scores, down its whole list.
    """

    def close(scores: list[float], others: list[float]) -> bool:
        return len(scores) == len(others) and np.allclose(scores, others, _SCORE_TOLERANCE, _SCORE_TOLERANCE)

    same = misscored = 0
    for own, other in zip(ours, theirs, strict=True):
        if own.text == other.text:
            same += not is_same_engine or close(own.scores, other.scores)
            misscored += own.phrases == other.phrases and not close(own.scores[:1], other.scores[:1])
    detail = f"{misscored} derivations have other scores, and " * bool(misscored) + f"{same} of {len(ours)} agree"
    return not misscored and len(ours) - same <= math.ceil(share * len(ours)), detail
