"""A sheet on which people label how subjects were translated, and its analysis (Andreas et al. 2011, section 5.3)."""

import csv
import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import binomtest

from neureo.core.errors import InputError, NeureoError
from neureo.data.reader import read_lines
from neureo.evaluation.testset import Benchmark, Output

LABELS = {
    "MM": "verb and subject missing",
    "MS": "subject missing",
    "MV": "verb missing",
    "SI": "verb before subject",
    "SO": "verb inside subject",
    "C": "correct",
}
GROUPS = {"MM": "M*", "MS": "M*", "MV": "M*", "SI": "S*", "SO": "S*", "C": "C"}
SHEET_COLUMNS = ("id", "source", "reference", "translation", "label")

Sheet = Mapping[str, str]  # a row's id -> its label


def sheet_rows(
    benchmark: Benchmark, outputs: Mapping[str, Output], eligible: np.ndarray, count: int, seed: int
) -> list[tuple[str, ...]]:
    """Draw random sentences, each with its distinct translations in random order. No row names a system."""
    random = np.random.default_rng(seed)
    rows: list[tuple[str, ...]] = []
    for sentence in sorted(random.permutation(np.flatnonzero(eligible))[:count]):
        source = benchmark.source[sentence].text if benchmark.source else ""
        texts = {_row_id(sentence, output.texts[sentence]): output.texts[sentence] for output in outputs.values()}
        for row_id in random.permutation(sorted(texts)).tolist():
            rows.append((row_id, source, benchmark.references[sentence][0], texts[row_id], ""))
    return rows


def read_sheet(path: Path, outputs: Mapping[str, Output]) -> Sheet:
    """Read the labelled rows of a sheet, as a spreadsheet program saves it: with commas, semicolons or tabs."""
    known = {_row_id(sentence, text) for output in outputs.values() for sentence, text in enumerate(output.texts)}
    sheet: dict[str, str] = {}
    for line, row_id, label in _read_rows(path):
        if label not in LABELS:
            raise InputError(path, line, f"{label[:40]!r} is not a label", f"Use one of {', '.join(LABELS)}")
        if row_id not in known:
            cause = f"no output has the translation with the id {row_id[:40]!r}"
            raise InputError(path, line, cause, "Give all the outputs from which the sheet was made")
        if sheet.setdefault(row_id, label) != label:
            raise InputError(path, line, f"{row_id} was already labelled {sheet[row_id]}", "Keep one of the two rows")
    if not sheet:
        raise InputError(path, None, "has no labels", "Fill in the column `label`")
    return sheet


def analyze_labels(sheets: Mapping[str, Sheet], outputs: Mapping[str, Output], baseline: str) -> dict[str, Any]:
    """Each system's share of each label, McNemar's test of its correct sentences, and the sheets' agreement.

    Only sentences that are labelled for every system count. Several labels of one row share its weight.
    """
    votes = {
        name: [
            [sheet[row_id] for sheet in sheets.values() if row_id in sheet]
            for row_id in map(_row_id, range(len(output.texts)), output.texts)
        ]
        for name, output in outputs.items()
    }
    complete = [sentence for sentence, row in enumerate(zip(*votes.values(), strict=True)) if all(row)]
    if not complete:
        raise NeureoError("No sentence is labelled for every system. Label all the rows of a sentence.")
    shares = {
        name: np.array([[own[sentence].count(label) / len(own[sentence]) for label in LABELS] for sentence in complete])
        for name, own in votes.items()
    }
    systems = {name: _summary(own, None if name == baseline else shares[baseline]) for name, own in shares.items()}
    agreement = [_agreement(sheets, first, second) for first, second in combinations(sheets, 2)]
    return {"systems": systems, "baseline": baseline, "sentences": len(complete), "agreement": agreement}


def mcnemar(wins: int, losses: int) -> float:
    """The exact two-sided p-value, from the numbers of sentences that only one of two systems gets right."""
    return float(binomtest(wins, wins + losses).pvalue) if wins + losses else 1.0


def cohen_kappa(first: Sequence[str], second: Sequence[str]) -> float | None:
    """Return Cohen's kappa, or None where chance alone gives full agreement."""
    counts, other_counts = Counter(first), Counter(second)
    by_chance = sum(count * other_counts[label] for label, count in counts.items())
    agreed = sum(label == other for label, other in zip(first, second, strict=True))
    return None if by_chance == len(first) ** 2 else (agreed * len(first) - by_chance) / (len(first) ** 2 - by_chance)


def _summary(shares: np.ndarray, baseline: np.ndarray | None) -> dict[str, float]:
    """Sum up [sentence, label] shares. A sentence is right or wrong by majority, and the test skips an even split."""
    summary = dict(zip(LABELS, (100 * shares.mean(axis=0)).tolist(), strict=True))
    for group in ("M*", "S*"):
        summary[group] = sum(summary[label] for label in LABELS if GROUPS[label] == group)
    if baseline is not None:
        lead = np.subtract(*(np.sign(side[:, list(LABELS).index("C")] - 0.5) for side in (shares, baseline)))
        wins, losses = int((lead == 2).sum()), int((lead == -2).sum())
        summary |= {"wins": wins, "losses": losses, "p_value": mcnemar(wins, losses)}
    return summary


def _agreement(sheets: Mapping[str, Sheet], first: str, second: str) -> dict[str, Any]:
    shared = [row_id for row_id in sheets[first] if row_id in sheets[second]]
    labels, others = ([sheets[name][row_id] for row_id in shared] for name in (first, second))
    return {
        "sheets": [first, second],
        "rows": len(shared),
        "agreement": 100 * float(np.mean(np.array(labels) == np.array(others))) if shared else None,
        "kappa": cohen_kappa(labels, others),
        "grouped_kappa": cohen_kappa([GROUPS[label] for label in labels], [GROUPS[label] for label in others]),
    }


def _row_id(sentence: int, text: str) -> str:
    """Make a row's id from its translation, so that a sheet needs no key and survives edits to its text."""
    return f"s{sentence + 1}-{hashlib.sha256(' '.join(text.split()).encode()).hexdigest()[:8]}"


def _read_rows(path: Path) -> list[tuple[int, str, str]]:
    """The line, id and label of each labelled row."""
    lines = [line.replace("\r", " ") for line in read_lines(path)]
    rows = csv.reader(lines, delimiter=max(",;\t", key="".join(lines[:1]).count), strict=True)
    try:
        header = [name.strip().lower() for name in next(rows, [])]
        if not {"id", "label"} <= set(header):
            raise InputError(path, 1, "lacks the column `id` or `label`", "Make it with `neureo analyze sheet`")
        named = [(rows.line_num, dict(zip(header, map(str.strip, row), strict=False))) for row in rows]
    except csv.Error as error:
        raise InputError(path, rows.line_num, f"is not valid CSV ({error})", "Save it as CSV again") from None
    return [(line, row.get("id", ""), row["label"].upper()) for line, row in named if row.get("label")]
