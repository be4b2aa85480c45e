"""The demo: a whole run on a synthetic corpus, and a sentence that shows what WaW does."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from neureo.experiment.config import load_experiment, shipped_config
from neureo.experiment.decoding import TEXT
from neureo.experiment.folder import claimed, system_folder
from neureo.experiment.run import RunOptions, run_experiment
from neureo.experiment.stages import on_first_rank
from neureo.experiment.synthetic import verbs, write_corpus
from neureo.storage import atomic_path
from neureo.text.reader import read_lines


def run_demo(folder: Path, overrides: Sequence[str], options: RunOptions) -> tuple[dict[str, Any] | None, str | None]:
    """The results, and the example if there is one."""
    data = folder / "data"
    experiment = load_experiment(shipped_config("demo"), overrides, folder=data)
    on_first_rank(lambda: _write_data(folder, data))
    results = run_experiment(experiment, folder, options, "Demo: a synthetic verb-first language")
    files = {"source": data / "test.verbish", "reference": data / "test.en"}
    files |= {name: system_folder(folder, name) / TEXT for name in (results["systems"] if results else ())}
    rows = {name: list(read_lines(file)) for name, file in files.items() if file.exists()}
    comparable = {"baseline", "waw-pruned"} <= rows.keys() and len(set(map(len, rows.values()))) == 1
    return results, _moved_verb(rows) if comparable else None


def _write_data(folder: Path, data: Path) -> None:
    with claimed(folder):
        if not data.exists():
            with atomic_path(data) as partial:
                write_corpus(partial)


def _moved_verb(rows: Mapping[str, list[str]]) -> str | None:
    """The shortest sentence whose verb `waw-pruned` has in its English place, and `baseline` has not."""
    known = verbs()
    reference, baseline, pruned = (
        [[place for place, word in enumerate(line.split()) if word in known] for line in rows[name]]
        for name in ("reference", "baseline", "waw-pruned")
    )
    found = [line for line, places in enumerate(reference) if pruned[line] == places != baseline[line]]
    if not found:
        return None
    line = min(found, key=lambda line: len(rows["reference"][line]))
    shown = ["A synthetic test sentence, with its verb in capitals:"]
    for name, lines in rows.items():
        shown.append(
            f"  {name:<11} " + " ".join(word.upper() if word in known else word for word in lines[line].split())
        )
    return "\n".join(shown)
