"""Compares the throughput of `neureo serve` with that of `neureo translate`, and kills a server while it learns.

    python scripts/benchmark_server.py MODEL TEXT [--clients 32] [--threads 1]

Each client sends one line a request over loopback, and waits for the reply. Loading is not timed on either side. The
clients need a core of their own. The model is copied before it learns.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from statistics import median
from typing import Any

import neureo

NEUREO = [sys.executable, "-m", "neureo"]


@contextmanager
def running(model: Path, threads: int, *flags: str) -> Iterator[tuple["subprocess.Popen[str]", int]]:
    command = [*NEUREO, "serve", f"xx:yy={model}", "--port", "0", "--threads", str(threads), *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            yield server, int(next(line for line in server.stderr or () if line.startswith("Serving")).split(":")[-1])
        finally:
            server.kill()


def ask_all(port: int, clients: int, path: str, queries: list[dict[str, str]], answered: Callable[..., Any]) -> None:
    """Send the queries from several clients at once, and call `answered` with the number and the reply of each."""
    remaining = enumerate(queries)

    def client(_: int) -> None:
        connection = HTTPConnection("127.0.0.1", port)
        for number, query in remaining:
            body = json.dumps(query | {"source": "xx", "target": "yy"}).encode()
            connection.request("POST", path, body, {"Content-Type": "application/json"})
            answered(number, json.load(connection.getresponse()))

    with ThreadPoolExecutor(clients) as pool:
        list(pool.map(client, range(clients)))


def command_seconds(model: Path, lines: list[str], threads: int) -> tuple[float, list[str]]:
    start = time.perf_counter()
    command = [*NEUREO, "translate", str(model), "--threads", str(threads)]
    done = subprocess.run(command, input="\n".join(lines) + "\n", capture_output=True, encoding="utf-8", check=True)
    return time.perf_counter() - start, done.stdout.splitlines()


def throughput(model: Path, lines: list[str], clients: int, threads: int, rounds: int) -> None:
    words, shares = sum(len(line.split()) for line in lines), []
    for _ in range(rounds):
        loading, _ = command_seconds(model, lines[:1], threads)
        whole, expected = command_seconds(model, lines, threads)
        replies: dict[int, dict[str, str]] = {}
        with running(model, threads) as (_, port):
            start = time.perf_counter()
            ask_all(port, clients, "/translate", [{"q": line} for line in lines], replies.__setitem__)
            served = time.perf_counter() - start
        shares.append((whole - loading) / served)
        same = sum(replies[number].get("translatedText") == line for number, line in enumerate(expected))
        speeds = f"command {words / (whole - loading):,.0f} words/s, server {words / served:,.0f}"
        print(f"{speeds}; {same:,} of {len(lines):,} lines alike")
    print(f"{clients} clients get {median(shares):.0%} of the command's throughput (median of {rounds})")


def lost_in_a_kill(model: Path, clients: int) -> int:
    pairs, acknowledged = [{"q": f"Item {number}", "s": f"Entry {number} of all"} for number in range(1000)], []
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copytree(model, Path(folder, "model")))
        with running(copy, 1, "--learn") as (server, port), suppress(OSError, HTTPException):

            def answered(number: int, reply: dict[str, object]) -> None:
                if reply.get("success"):
                    acknowledged.append(pairs[number])
                if len(acknowledged) >= 200:
                    server.kill()

            ask_all(port, clients, "/suggest", pairs, answered)
        found = neureo.load(copy).nbest([pair["q"] for pair in acknowledged], 1)
    lost = sum(not best.recalled or best.text != pair["s"] for (best,), pair in zip(found, acknowledged, strict=True))
    print(f"killed after {len(acknowledged)} acknowledged corrections: {lost} lost")
    return lost if acknowledged else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("text", type=Path)
    parser.add_argument("--clients", type=int, default=32)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    throughput(given.model, given.text.read_text("utf-8").splitlines(), given.clients, given.threads, given.rounds)
    sys.exit(bool(lost_in_a_kill(given.model, given.clients)))
