"""The tables of analyses that are no part of a run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from neureo.evaluation.differences import find_differences
from neureo.evaluation.testset import Benchmark, Output
from neureo.experiment.report.formats import Cell, Number, Table
from neureo.experiment.report.scores import SCORES, Heading, score_table


def scores_table(scores: Mapping[str, Any], signatures: Mapping[str, str]) -> Table:
    rows: list[list[Cell]] = [
        [heading.title, Number(scores[key], heading.digits), signatures.get(key, "")]
        for key, heading in SCORES.items()
        if scores.get(key) is not None
    ]
    return Table("Scores", ["metric", "score", "signature"], rows)


def examples_table(benchmark: Benchmark, outputs: Mapping[str, Output], eligible: np.ndarray, count: int) -> Table:
    differences = find_differences(benchmark, outputs)
    rows: list[list[Cell]] = []
    for sentence in differences.ranking[eligible[differences.ranking]][:count]:
        line = str(sentence + 1)
        if benchmark.source:
            rows.append([line, "(source)", benchmark.source[sentence].text])
        rows.append([line, "(reference)", benchmark.references[sentence][0]])
        rows.extend([line, name, output.texts[sentence]] for name, output in outputs.items())
    return Table("Where the systems differ most in sentence BLEU", ["line", "system", "text"], rows)


def label_tables(analysis: Mapping[str, Any]) -> dict[str, Table]:
    shares = {label: Heading(label, 1, label == "C") for label in ("MM", "MS", "MV", "SI", "SO", "M*", "S*", "C")}
    shares |= {"wins": Heading("wins", 0, False), "losses": Heading("losses", 0, False)}
    shares["p_value"] = Heading("p", 4, False)
    note = f"Percent of {analysis['sentences']} sentences; McNemar's test of C against {analysis['baseline']}."
    agreement = {
        "rows": Heading("shared rows", 0, False),
        "agreement": Heading("% equal", 1, False),
        "kappa": Heading("kappa", 3, False),
        "grouped_kappa": Heading("kappa over M*, S*, C", 3, False),
    }
    systems = [([name], scores) for name, scores in analysis["systems"].items()]
    pairs = [(pair["sheets"], pair) for pair in analysis["agreement"]]
    tables = {
        "labels": score_table("Subject labels", ["system"], systems, shares, note=note),
        "agreement": score_table("Agreement (Cohen's kappa)", ["sheet", "other sheet"], pairs, agreement),
    }
    return {name: table for name, table in tables.items() if table.rows}


def subjects_table(errors: Mapping[str, Mapping[str, float | None]]) -> Table:
    rows: list[list[Cell]] = []
    for key, value in errors["all"].items():
        is_count = isinstance(value, int)
        figures = [Number(own[key], 0 if is_count else 1) for own in errors.values()]
        rows.append([key.replace("_", " ") + ("" if is_count else ", %"), *figures])
    note = "Attachments and spans are judged for shared subjects; the repaired share is one of wrong spans."
    return Table("Parsed subjects against gold trees", ["measure", *errors], rows, note)
