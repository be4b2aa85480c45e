"""Compile Neureo's kernels ahead of use, as when building an image.

    python scripts/compile_kernels.py [--model MODEL]... [--encoder NAME]

A kernel is compiled for the types that it meets, so this trains and translates a little synthetic text in all the usual
ways. It ends by naming the kernels that none of them reached.
"""

import argparse
import importlib
import pkgutil
import shlex
import tempfile
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path

from numba.core.dispatcher import Dispatcher

import neureo
from neureo.cli.main import app
from neureo.core.kernels import KernelCache
from neureo.experiment.synthetic import write_corpus

CONFIG = """
data:
  train: {source: train.de, target: train.en, tags: train.tags}
  dev: {source: dev.de, target: dev.en, tags: dev.tags}
  test: {source: dev.de, target: dev.en, tags: dev.tags}
tune: null
waw: {epochs: 1}
systems:
  plain: {tune: {method: mert, runs: 1, iterations: 1, nbest: 5}, phrases: {significance_pruning: true}}
  preordered: {preorder: {}}
  lattices: {lattice: {method: waw}}
  large:  # stored as the models of a large corpus are
    features: {operations: {}, class_lm: {}, low_counts: {}}
    phrases: {prune: true, bits: 8}
    lm: {prune: [0, 0, 1], bits: 8}
  joint:
    features: {operations: {}, class_lm: {}, low_counts: {}, joint: {}}
    waw: {model: joint, encoder: {width: 16, layers: 1}}
    waw_feature: true
    search: {early_pruning: true}
"""
COMMANDS = """
run config.yaml --out run --threads 1
train train.de train.en --out model --threads 1 tune.iterations=1 tune.nbest=5
translate model -i few.de --threads 1 --nbest 3
translate model -i few.de --threads 1 --engine batched
translate run/systems/joint/model -i few.de --threads 1 --tokenized --nbest 3
translate run/systems/large/model -i few.de --threads 1 --tokenized --engine batched
learn model dev.de dev.en --out taught
translate taught -i few.de --threads 1
align train.de train.en --threads 1
lm train train.en --out lm.arpa --threads 1
export run/systems/plain --output-format moses --out moses
translate moses/moses.ini -i few.de --threads 1
"""
TRAINING_PAIRS = 600


def exercise(models: list[Path], encoder: str | None) -> None:
    """On one thread, so that all work stays in this process."""
    commands = list(map(shlex.split, COMMANDS.strip().splitlines()))
    commands += [["translate", str(model.resolve()), "-i", "few.de", "--nbest", "3"] for model in models]
    if encoder:
        commands.append(["align", "dev.de", "dev.en", "--threads", "1", f"encoder={encoder}"])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, chdir(folder):
        write_corpus(Path())
        for file in Path().glob("train.*"):
            file.write_bytes(b"".join(file.read_bytes().splitlines(keepends=True)[:TRAINING_PAIRS]))
        Path("few.de").write_text("die Königin soll der Anwalt loben .\nein Anwaltsgarten , 12 Königinnen\n", "utf-8")
        Path("config.yaml").write_text(CONFIG, "utf-8")
        for command in commands:
            print("neureo", shlex.join(command), flush=True)
            with redirect_stdout(StringIO()):
                if app(command, standalone_mode=False):
                    raise SystemExit("error: that command failed")


def unreached_kernels() -> list[str]:
    """Those that were neither called, nor compiled into one that was."""
    kernels = set(_kernels())
    waiting = [kernel for kernel in kernels if kernel.signatures]
    reached = set(waiting)
    while waiting:
        function = waiting.pop().py_func
        named = map(function.__globals__.get, function.__code__.co_names)
        new = {callee for callee in named if isinstance(callee, Dispatcher)} - reached
        reached |= new
        waiting += new
    return sorted(f"{kernel.__module__}.{kernel.__name__}" for kernel in kernels - reached)


def _kernels() -> Iterator[Dispatcher]:
    for module in pkgutil.walk_packages(neureo.__path__, "neureo."):
        source = Path(module.module_finder.find_spec(module.name).origin).read_text("utf-8")
        if "neureo.core.kernels" in source:  # others may need an extra that is not installed
            for value in vars(importlib.import_module(module.name)).values():
                if isinstance(value, Dispatcher) and isinstance(value._cache, KernelCache):
                    yield value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--model", type=Path, action="append", default=[], help="a model or moses.ini to be served")
    parser.add_argument("--encoder", help="a pretrained encoder that will link words")
    options = parser.parse_args()
    exercise(options.model, options.encoder)
    print("Not compiled:", ", ".join(unreached_kernels()) or "none")


if __name__ == "__main__":
    main()
