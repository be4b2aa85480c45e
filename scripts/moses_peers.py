"""Runs Moses and Moses2 as peers for the decoder benchmark, each in its fastest form."""

import math
import os
import re
import subprocess
import tempfile
from pathlib import Path

from neureo.data.reader import read_lines
from neureo.moses.ini import read_moses_ini


def run_peer(program: Path, ini: Path, text: Path, search: list[str]) -> tuple[float, list[float]]:
    """The CPU-seconds of decoding on one thread, less those of loading, and each sentence's score."""
    command = [str(program), "-f", str(ini), "-threads", "1", "-v", "0", "-output-hypo-score", *search]
    loading, _ = _cpu_seconds(command, Path(os.devnull), ini.parent)
    seconds, output = _cpu_seconds(command, text, ini.parent)
    scores = [float(line.split()[0]) for line in output.splitlines()]
    if not all(map(math.isfinite, scores)):
        raise SystemExit(f"{program} gave a score that is not a number, so it has misread the model")
    return seconds - loading, scores


def cube_pruning(pops: int) -> list[str]:
    return ["-search-algorithm", "1", "-cube-pruning-pop-limit", str(pops), "-s", str(max(pops, 200))]


def binarize_lms(ini: Path, build_binary: Path, folder: Path) -> Path:
    """A copy of the ini in `folder`, with binary language models."""
    text = re.sub(r"path=(\S+)", lambda match: f"path={(ini.parent / match[1]).resolve()}", ini.read_text())
    for lm in read_moses_ini(ini).of_kind("lm"):
        binary = folder / f"{lm.name}.binary"
        subprocess.run([build_binary, lm.path, binary], check=True, capture_output=True)
        text = text.replace(str(lm.path.resolve()), str(binary))
    (folder / "moses.ini").write_text(text)
    return folder / "moses.ini"


def binarize_tables(ini: Path, create_probing: Path, folder: Path) -> Path:
    """A copy of the ini in `folder`, for Moses2's probing table with the orientation scores inside it."""
    parsed = read_moses_ini(ini)
    (table,), (orientation,) = parsed.of_kind("table"), parsed.of_kind("orientation")
    rows = dict(line.rsplit(" ||| ", 1) for line in read_lines(orientation.path))
    with (folder / "table.txt").open("w", encoding="utf-8") as joined:
        for line in read_lines(table.path):
            fields = [field.strip() for field in line.split("|||")][:5]
            print(" ||| ".join([*fields, "", "{{LexRO " + rows[" ||| ".join(fields[:2])] + "}}"]), file=joined)
    sizes = ["--num-scores", str(len(table.weights)), "--num-lex-scores", "6"]
    files = ["--input-pt", folder / "table.txt", "--output-dir", folder / "probing"]
    subprocess.run([create_probing, "--log-prob", *sizes, *files], check=True, capture_output=True)
    text = ini.read_text().replace("PhraseDictionaryMemory", "ProbingPT")
    text = text.replace(str(table.path), str(folder / "probing")).replace(
        f"path={orientation.path}", "property-index=0"
    )
    (folder / "moses2.ini").write_text(text)
    return folder / "moses2.ini"


def _cpu_seconds(command: list[str], text: Path, folder: Path) -> tuple[float, str]:
    with text.open() as source, tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(command, stdin=source, stdout=output, stderr=log, cwd=folder)
        _, status, usage = os.wait4(process.pid, 0)
        output.seek(0)
        log.seek(0)
        if status:
            raise SystemExit(f"{command[0]} failed:\n{log.read()[-2000:]}")
        return usage.ru_utime + usage.ru_stime, output.read()
