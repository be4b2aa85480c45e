"""Measure the work around search: speed from line to line against another checkout, and how it scales with cores.

    python scripts/benchmark_host.py MODEL TEXT --threads 2
    python scripts/benchmark_host.py MODEL TEXT --beside OTHER_CHECKOUT
    python scripts/benchmark_host.py MODEL TEXT --beside OTHER_CHECKOUT --tokenized --host-only

With `--threads`, fresh translators take the text on one core and on several, in turns. The wall-clock ratio needs an
idle machine. The serial share, the caller's CPU time over that of the caller and its workers, does not.

With `--beside`, each checkout runs in its own process, on one thread. They take turns on parts of the text, so that a
change in the machine's load hits both, and no line is translated twice. Speed is words per CPU-second. `--host-only`
takes the `batched` engine, and stops the clock for what a GPU would do: the search and the networks.
"""

import argparse
import gzip
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import neureo

WARM_UP_LINES = 100  # they load the kernels, and are not timed
DEVICE_WORK = {"BatchedEngine": ["_search"], "Networks": ["step"], "WordHeads": ["encode_with_waw", "read"]}


class Clock:
    """Counts the CPU seconds of this process, except those of the methods that are left out."""

    def __init__(self) -> None:
        self._left_out = 0.0

    def __call__(self) -> float:
        return time.process_time() - self._left_out

    def leave_out(self, owner: type, name: str) -> None:
        method: Callable[..., Any] = getattr(owner, name)

        def untimed(*arguments: Any, **keywords: Any) -> Any:
            before = self()
            try:
                return method(*arguments, **keywords)
            finally:
                self._left_out += self() - before

        setattr(owner, name, untimed)


def serve(arguments: argparse.Namespace) -> None:
    """Translate each list of lines on the standard input, and answer with the seconds and the translations."""
    clock, engine = Clock(), "batched" if arguments.host_only else "compiled"
    search: dict[str, Any] = {"beam": arguments.beam} if arguments.beam else {}
    translator = neureo.load(arguments.model, engine=engine, device="cpu", threads=1, **search)
    for number, request in enumerate(sys.stdin):
        lines, started = json.loads(request), clock()
        translations = translator.translate(lines, tokenized=arguments.tokenized)
        print(json.dumps([clock() - started, translations]), flush=True)
        if arguments.host_only and not number:  # by name, since checkouts keep these classes in different modules
            modules = [vars(module) for name, module in list(sys.modules.items()) if name.startswith("neureo.")]
            for owner in {its[name] for its in modules for name in DEVICE_WORK if name in its}:
                for method in DEVICE_WORK[owner.__name__]:
                    clock.leave_out(owner, method)


def compare_checkouts(arguments: argparse.Namespace, lines: list[str]) -> None:
    starts = range(WARM_UP_LINES, len(lines), arguments.part)
    parts = [lines[:WARM_UP_LINES], *(lines[start : start + arguments.part] for start in starts)]
    checkouts = [Path(__file__).resolve().parents[1], arguments.beside.resolve()]
    paths = [os.pathsep.join(filter(None, [str(checkout), os.getenv("PYTHONPATH")])) for checkout in checkouts]
    command = [sys.executable, __file__, *sys.argv[1:], "--serve"]
    servers = [
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment)
        for environment in (os.environ | {"PYTHONPATH": path} for path in paths)
    ]
    replies = [[ask(server, part) for server in servers] for part in parts]
    for server in servers:
        server.communicate()

    seconds = [sum(reply[side][0] for reply in replies[1:]) for side in range(2)]
    for checkout, its_seconds in zip(checkouts, seconds, strict=True):
        print(f"{timed_words(lines) / its_seconds:8,.0f} words/s  {checkout}")
    changed = sum(ours != theirs for (_, own), (_, other) in replies for ours, theirs in zip(own, other, strict=True))
    print(f"{seconds[1] / seconds[0]:.2f} times as fast; {changed} of {len(lines):,} translations differ")


def ask(server: "subprocess.Popen[str]", lines: list[str]) -> tuple[float, list[str]]:
    assert server.stdin is not None and server.stdout is not None
    print(json.dumps(lines), file=server.stdin, flush=True)
    if not (reply := server.stdout.readline()):
        raise SystemExit("A checkout failed to translate. Its error is above.")
    seconds, translations = json.loads(reply)
    return seconds, translations


def compare_cores(arguments: argparse.Namespace, lines: list[str]) -> None:
    rounds = [[timed(arguments, lines, count) for count in (1, arguments.threads)] for _ in range(arguments.rounds)]
    (seconds, work, _, alone), (shared_seconds, serial, parallel, shared) = map(min, zip(*rounds, strict=True))
    for count, its_seconds in ((1, seconds), (arguments.threads, shared_seconds)):
        print(f"{timed_words(lines) / its_seconds:8,.0f} words/s  on {count}, by the wall clock")
    print(
        f"{seconds / shared_seconds:.2f} times as fast, for {(serial + parallel) / work:.2f} times the CPU time; "
        f"serial share {serial / (serial + parallel):.1%}; {sum(map(str.__ne__, alone, shared))} translations differ"
    )


def timed(arguments: argparse.Namespace, lines: list[str], threads: int) -> tuple[float, float, float, list[str]]:
    """Return the seconds of one call, the CPU seconds of this process and of its workers, and the translations."""
    translator = neureo.load(arguments.model, device="cpu", threads=threads)
    for first in range(0, WARM_UP_LINES, WARM_UP_LINES // 2):  # too few for workers
        translator.translate(lines[first : first + WARM_UP_LINES // 2], tokenized=arguments.tokenized)
    before, started = os.times(), time.perf_counter()
    translations = translator.translate(lines[WARM_UP_LINES:], tokenized=arguments.tokenized)
    seconds = time.perf_counter() - started
    user, system, workers_user, workers_system, _ = (now - then for now, then in zip(os.times(), before, strict=True))
    return seconds, user + system, workers_user + workers_system, translations


def timed_words(lines: list[str]) -> int:
    return sum(len(line.split()) for line in lines[WARM_UP_LINES:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path, help="a model that both checkouts can load")
    parser.add_argument("text", type=Path, help="UTF-8, plain or gzipped")
    parser.add_argument("--threads", type=int, help="the cores to time against one")
    parser.add_argument("--beside", type=Path, help="the root of the checkout to time against this one")
    parser.add_argument("--tokenized", action="store_true")
    parser.add_argument("--host-only", action="store_true")
    parser.add_argument("--beam", type=int, help="with --host-only, a small one shortens the wait for the search")
    parser.add_argument("--sentences", type=int, help="use only the first lines")
    parser.add_argument("--part", type=int, default=500, help="the lines of a checkout's turn")
    parser.add_argument("--rounds", type=int, default=3, help="with --threads, the best of this many counts")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve(arguments)
        return
    content = arguments.text.read_bytes()
    content = gzip.decompress(content) if arguments.text.suffix == ".gz" else content
    lines = [line.decode() for line in content.splitlines()][: arguments.sentences]
    if len(lines) <= WARM_UP_LINES or not (arguments.beside or arguments.threads):
        parser.error(f"give over {WARM_UP_LINES} lines, and --threads or --beside")
    if arguments.beside:
        compare_checkouts(arguments, lines)
    if arguments.threads:
        compare_cores(arguments, lines)


if __name__ == "__main__":
    main()
