"""The work that the benchmark checks and times. A job loads all that it needs, so that any process can run it."""

import platform
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pytorch_lightning as pl
import torch

import neureo
from neureo.core.errors import InputError, NeureoError
from neureo.core.resources import thread_budget
from neureo.experiment.config import load_experiment, shipped_config
from neureo.experiment.run import RunOptions, planned
from neureo.experiment.settings import Hardware
from neureo.experiment.systems import trained_system
from neureo.lattice.graph import Lattice
from neureo.lattice.moves import Move, lattice_from_moves
from neureo.search.gpu.engine import BatchedEngine
from neureo.search.hardware import choose_device
from neureo.search.results import Phrase
from neureo.search.settings import Engine
from neureo.text.sentence import Sentence
from neureo.translator.source import LineError
from neureo.translator.translator import Translator, load
from neureo.waw.public import load_waw
from neureo.waw.settings import WawSettings
from neureo.waw.training.examples import Examples
from neureo.waw.training.job import train_waw
from neureo.waw.training.launch import on_device

Kind = Literal["text", "lattices", "n-best lists"]

_NBEST = 4
# Text goes in four calls, by length in this order, so that a graph's bucket is made, outgrown, and used again.
_CALLS = (0, 2, 3, 1)


class Speed(NamedTuple):
    words_per_second: float
    host_share: float | None  # None where the host's work and the device's alternate too finely to be told apart


class Trained(NamedTuple):
    """The dev figures and the speed of a training job's last epoch."""

    top1: float
    loss: float
    speed: Speed


class DecodingJob(NamedTuple):
    """A model, and lines to give it as one kind of input."""

    model: Path
    lines: Sequence[str]
    tokenized: bool
    kind: Kind = "text"


class Way(NamedTuple):
    """An engine on a device. `replays` chooses between the batched step as a graph and the eager one."""

    engine: Engine
    device: str
    replays: bool = False

    def __str__(self) -> str:
        step = "" if self.engine == "compiled" else " (replayed)" if self.replays else " (eager)"
        return f"{self.engine} on {self.device}{step}"


class Decoded(NamedTuple):
    """The best translation of one input, and the scores of its whole list."""

    text: str
    phrases: list[Phrase]
    scores: list[float]


def describe_machine(name: str | None) -> dict[str, Any]:
    """Choose and check the device, and say what a reader of the figures must know of the machine."""
    device = choose_device(name)
    hardware = torch.cuda.get_device_name(device) if device.startswith("cuda") else platform.machine()
    versions = {"neureo": neureo.__version__, "torch": str(torch.__version__), "python": platform.python_version()}
    return {"device": device, "hardware": hardware, "threads": thread_budget(), **versions}


def check_input(task: DecodingJob, text: Path) -> None:
    """Raise the error of a model that cannot translate, or of a line that it cannot read."""
    translator = load(task.model, engine="compiled", device="cpu", threads=1)
    for number, line in enumerate(task.lines, 1):
        try:
            translator.frontend.sentence(line, task.tokenized)
        except LineError as fault:
            raise InputError(text, number, fault.cause, fault.remedy) from None
    translator.translate(task.lines[:1], tokenized=task.tokenized)


class _TrainingClock(pl.Callback):
    """Times the steps of the last epoch, and the waits for a batch between them."""

    def on_train_epoch_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._start = self._step_end = time.perf_counter()
        self.waited = 0.0

    def on_train_batch_start(self, *_: Any, **__: Any) -> None:
        self.waited += time.perf_counter() - self._step_end

    def on_train_batch_end(self, trainer: pl.Trainer, module: pl.LightningModule, outputs: Any, *_: Any) -> None:
        if trainer.is_last_batch:
            outputs["loss"].item()  # waits for the device
        self._step_end = time.perf_counter()
        self.seconds = self._step_end - self._start

    def on_train_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self.top1, self.loss = (float(trainer.callback_metrics[name]) for name in ("dev_top1", "dev_loss"))


def train(corpus: Path, split: str, values: Mapping[str, Any], device: str, work: Path) -> Trained:
    """Train a WaW model in `work`, or go on from the checkpoint there. The model replaces `work/model`."""
    text, dev = (
        Examples.read(*(corpus / f"{name}.{ending}" for ending in ("de", "links", "en", "tags")))
        for name in (split, "dev")
    )
    clock = _TrainingClock()
    settings = WawSettings.model_validate({**values, "trainer": {**values.get("trainer", {}), "callbacks": [clock]}})
    train_waw(text, dev, on_device(settings, device), work, seed=1).save(work / "model")
    return Trained(clock.top1, clock.loss, Speed(text.word_count / clock.seconds, clock.waited / clock.seconds))


def network_errors(folder: Path, lines: Sequence[str], device: str) -> tuple[float, float]:
    """Return how far a WaW model's scores and gradients on the device are from the CPU's, as shares of the largest."""

    def results(where: str) -> list[torch.Tensor]:
        waw = load_waw(folder, device=where)
        with torch.no_grad():  # on a GPU, scores take other kernels without gradients
            scores = torch.cat([matrix.flatten() for matrix in waw(lines)])
        torch.stack([matrix.mean() for matrix in waw(lines)]).sum().backward()
        gradients = [weights.grad.to_dense().flatten() for weights in waw.parameters() if weights.grad is not None]
        return [scores.cpu(), torch.cat(gradients).cpu()]

    pairs = zip(results(device), results("cpu"), strict=True)
    scores, gradients = (float((ours - theirs).abs().max() / theirs.abs().max()) for ours, theirs in pairs)
    return scores, gradients


def build_models(corpus: Path) -> None:
    """Build the count models, and join them with the trained network into a folder for each system of the config."""
    experiment = load_experiment(shipped_config("benchmark"), folder=corpus)
    with planned(experiment, corpus / "run", RunOptions(hardware=Hardware(device="cpu"))) as grids:
        for name, grid in grids.items():
            trained_system(name, grid, {}).export(corpus / name)


def search(task: DecodingJob, way: Way) -> tuple[list[Decoded], int]:
    """Translate a task's lines on one thread. Return what was found, and how many steps were replayed."""
    has_lists = task.kind == "n-best lists"
    translator, batched = _loaded(task, way, threads=1, xml_input="exclusive" if has_lists else None)
    lines = map(_with_zone, task.lines) if has_lists else task.lines
    sentences = [translator.frontend.sentence(line, task.tokenized) for line in lines]
    sources = list(map(_verb_lattice, sentences)) if task.kind == "lattices" else sentences
    quarters = np.array_split(np.argsort(list(map(len, sentences)), kind="stable"), len(_CALLS))
    found = {}
    for places in [quarters[quarter] for quarter in _CALLS] if task.kind == "text" else [np.concatenate(quarters)]:
        lists = translator.answers([sources[place] for place in places], task.tokenized, _NBEST if has_lists else 1)
        for place, own in zip(places, lists, strict=True):
            found[place] = Decoded(own[0].text, own[0].derivation.phrases, [each.derivation.score for each in own])
    return [found[place] for place in range(len(sources))], _replays(batched)


def time_translating(task: DecodingJob, way: Way) -> tuple[list[str], Speed]:
    """Translate the first half of the lines on all threads, after the second has warmed up workers and graphs."""
    translator, batched = _loaded(task, way, threads=thread_budget())
    half = (len(task.lines) + 1) // 2
    translator.translate(task.lines[half:], tokenized=task.tokenized)
    searched, start = batched.search_seconds if batched else 0, time.perf_counter()
    texts = translator.translate(task.lines[:half], tokenized=task.tokenized)
    seconds = time.perf_counter() - start
    _replays(batched)
    share = 1 - (batched.search_seconds - searched) / seconds if batched else 1.0 if way.device == "cpu" else None
    return texts, Speed(sum(len(line.split()) for line in task.lines[:half]) / seconds, share)


def _loaded(task: DecodingJob, way: Way, **options: Any) -> tuple[Translator, BatchedEngine | None]:
    translator = load(task.model, engine=way.engine, device=way.device, **options)
    if not isinstance(engine := translator._decoder.engine, BatchedEngine):
        return translator, None
    engine.use_graphs(way.replays)
    return translator, engine


def _replays(engine: BatchedEngine | None) -> int:
    """Count the steps that were replayed. Search goes on eagerly after a failure, which here must be an error."""
    if engine is None or engine.graphs is None:
        return 0
    if engine.graphs.failure:
        print(engine.graphs.failure_stack, file=sys.stderr)
        raise NeureoError(f"The step cannot be replayed: {engine.graphs.failure}")
    return engine.graphs.replays


def _verb_lattice(sentence: Sentence) -> Lattice:
    """Let the word before the full stop, a verb in the synthetic German, move to any earlier place."""
    verb = len(sentence) - 2
    return lattice_from_moves(sentence, [Move(at, (verb, *range(at, verb)), -1.0) for at in range(1, verb)])


def _with_zone(line: str) -> str:
    """Put the first two words into a zone, and a wall before the last."""
    first, second, *middle, last = line.split()
    return f"<zone> {first} {second} </zone> {' '.join(middle)} <wall/> {last}"
