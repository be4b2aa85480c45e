"""The demo: a whole run on a synthetic corpus, and a sentence that shows what WaW does."""

import shlex
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from neureo.data.cache import on_first_rank
from neureo.data.reader import read_lines
from neureo.experiment.config import load_experiment, shipped_config
from neureo.experiment.folder import claimed, system_folder
from neureo.experiment.run import RunOptions, run_experiment
from neureo.experiment.stages.translating import TEXT
from neureo.experiment.synthetic import SPLITS, write_corpus

_SHOWN_SYSTEM = "waw-pruned"


def run_demo(folder: Path, overrides: Sequence[str], options: RunOptions) -> tuple[dict[str, Any] | None, str | None]:
    """Run the demo, and return its results and the example sentence, if there is one."""
    data = folder / "data"
    experiment = load_experiment(shipped_config("demo"), overrides, folder=data)
    on_first_rank(lambda: _write_data(folder, data))
    results = run_experiment(experiment, folder, options, "Demo: synthetic German into English")
    files = {"source": data / "test.de", "reference": data / "test.en"}
    files |= {name: system_folder(folder, name) / TEXT for name in (results["systems"] if results else ())}
    rows = {name: list(read_lines(file)) for name, file in files.items() if file.exists()}
    comparable = {"baseline", _SHOWN_SYSTEM} <= rows.keys() and len(set(map(len, rows.values()))) == 1
    if not comparable:
        return results, None
    object_first = [not links.startswith("0-0") for links in read_lines(data / "test.links")]
    return results, _example(rows, object_first, system_folder(folder, _SHOWN_SYSTEM) / "model")


def _write_data(folder: Path, data: Path) -> None:
    with claimed(folder):
        if not all((data / f"{split}.de").exists() for split in SPLITS):  # each split's last file
            write_corpus(data)


def _example(rows: Mapping[str, list[str]], object_first: Sequence[bool], model: Path) -> str | None:
    """The shortest sentence with its object first that WaW gets right, and the baseline in the wrong order."""
    texts = zip(object_first, rows["reference"], rows[_SHOWN_SYSTEM], rows["baseline"], strict=False)
    found = [
        line
        for line, (is_wanted, right, ours, plain) in enumerate(texts)
        if is_wanted and ours == right != plain and sorted(plain.split()) == sorted(right.split())
    ]
    if not found:
        return None
    line = min(found, key=lambda line: len(rows["reference"][line]))
    translate = shlex.join([*_command(), "translate", str(model.resolve()), "--tokenized"])
    return "\n".join(
        [
            "A synthetic test sentence. Its object comes first, which only the articles show:",
            *(f"  {name:<11} {lines[line]}" for name, lines in rows.items()),
            "",
            "To translate it yourself:",
            f"  echo {shlex.quote(rows['source'][line])} | {translate}",
        ]
    )


def _command() -> list[str]:
    """How to start Neureo in a shell in which its environment is not active."""
    script = shutil.which("neureo", path=Path(sys.executable).parent)
    return [script] if script else [sys.executable, "-m", "neureo"]
