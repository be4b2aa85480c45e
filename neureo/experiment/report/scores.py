"""The measures' names and meanings, and tables of scores with their marks of significance."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from neureo.experiment.report.formats import Cell, Number, Table

Results = Mapping[str, Any]
Scores = Mapping[str, Any]


class Heading(NamedTuple):
    title: str
    digits: int = 2
    higher_is_better: bool = True  # False also where neither is


SCORES = {
    "bleu": Heading("BLEU"),
    "length_ratio": Heading("length ratio", 3, False),
    "bleu_lowercased": Heading("lowercased BLEU"),
    "chrf": Heading("chrF"),
    "meteor": Heading("METEOR"),
    "krs": Heading("KRS"),
    "krs_v": Heading("KRS-V"),
    "krs_no_bp": Heading("KRS no BP"),
    "krs_v_no_bp": Heading("KRS-V no BP"),
    "tau": Heading("tau"),
    "fuzzy": Heading("fuzzy"),
    "words_per_second": Heading("words/s", 0),
    "ms_per_word": Heading("ms/word", 3, False),
}
MEANINGS = {
    "krs": "The Kendall reordering score, from 0 to 100: how nearly the source words are translated in the order of "
    "the reference, whatever words are chosen. It is 100 × (1 − √K) × BP, where K is the share of word pairs in the "
    "wrong order and BP is the brevity penalty.",
    "krs_v": "The same, counting only pairs that hold a verb.",
    "krs_no_bp": "Without the brevity penalty, so that it compares with the monotone order.",
    "tau": "The share of source word pairs that are in the order of the reference.",
    "fuzzy": "The share of neighbouring words that are neighbours in the order of the reference too.",
}
MONOTONE = "(monotone order)"


def score_table(
    title: str,
    label_columns: Sequence[str],
    rows: Sequence[tuple[Sequence[str], Scores]],
    headings: Mapping[str, Heading] = SCORES,
    baseline: str | None = None,
    note: str = "",
) -> Table:
    """From rows of labels and scores. Rows that differ only in their last label are compared with each other."""
    shown = [key for key in headings if any(scores.get(key) is not None for _, scores in rows)]
    cells: list[list[Cell]] = []
    for labels, scores in rows:
        group = {own[-1]: other for own, other in rows if own[:-1] == labels[:-1] and own[-1] != MONOTONE}
        if any(scores.get(key) is not None for key in shown):
            cells.append([*labels, *(_number(key, headings[key], scores, group, baseline) for key in shown)])
    table = Table(title, [*label_columns, *(headings[key].title for key in shown)], cells, note)
    if any(table.marked):
        marks = f"Against {baseline}, by approximate randomisation: ▲▼ p ≤ 0.05, △▽ p ≤ 0.10."
        return Table(title, table.columns, cells, f"{marks} {note}".strip())
    return table


def format_settings(settings: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key}={value if isinstance(value, str) else json.dumps(value)}" for key, value in settings.items()
    )


def _number(key: str, heading: Heading, scores: Scores, group: Mapping[str, Scores], baseline: str | None) -> Number:
    if (value := scores.get(key)) is None:
        return Number(None)
    rivals = {round(other[key], heading.digits) for other in group.values() if other.get(key) is not None}
    best = heading.higher_is_better and len(rivals) > 1 and round(value, heading.digits) == max(rivals)
    mark, p_value = "", scores.get("p_values", {}).get(key, {}).get("randomization", 1)
    if p_value <= 0.10 and baseline is not None and baseline in group:
        mark = ("▲△" if value > group[baseline][key] else "▼▽")[p_value > 0.05]
    return Number(value, heading.digits, mark, best)
