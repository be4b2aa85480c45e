"""The tables of a run, made from the content of `results.json`, and those of `neureo score` and `neureo analyze`."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from neureo.evaluation.testset import Benchmark, Output, find_differences
from neureo.experiment.report.formats import Cell, Number, Table, print_table

Results = Mapping[str, Any]
Scores = Mapping[str, Any]
Rows = Sequence[tuple[Sequence[str], Scores]]  # each with its labels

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

_OVER_SEEDS = ("bleu", "length_ratio", "chrf", "meteor", "krs", "krs_v", "tau", "fuzzy")
_ORIENTATIONS = [f"{kind}, {side}" for side in ("previous", "next") for kind in ("monotone", "swap", "discontinuous")]


class Heading(NamedTuple):
    """How a measure is shown as a column."""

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
WAW_SCORES = {
    "precision": Heading("precision", 1),
    "recall": Heading("recall", 1),
    "f1": Heading("F", 1),
    "dl_error": Heading("DL error", 1, False),
    "top1": Heading("top-1", 1),
    "top3": Heading("top-3", 1),
    "top3_long_back": Heading("top-3, long back", 1),
    "top3_long_forward": Heading("top-3, long forward", 1),
}
_TRAINING = {"dev_loss": Heading("WaW dev loss", 4, False), "dev_top1": Heading("WaW dev top-1", 1)}
_P_VALUES = {
    "randomization": Heading("randomisation", 4, False),
    "bootstrap": Heading("bootstrap", 4, False),
    "bootstrap_two_sided": Heading("bootstrap, two-sided", 4, False),
}


def score_table(
    title: str,
    label_columns: Sequence[str],
    rows: Rows,
    headings: Mapping[str, Heading] = SCORES,
    baseline: str | None = None,
    note: str = "",
) -> Table:
    """Make a table from rows of labels and scores. Rows that differ only in their last label are compared."""
    rows, headings = _by_length_unit(rows, headings)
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


def dev_length_unit(dev: Scores) -> str:
    """Return what the length ratio of tuning counts, which its metric decides."""
    return "characters" if "chrf" in dev else "tokens"


def _by_length_unit(rows: Rows, headings: Mapping[str, Heading]) -> tuple[Rows, Mapping[str, Heading]]:
    """Give the length ratios of each unit a column of their own. Results of earlier releases name no unit."""

    def key_of(scores: Scores) -> str:
        return f"length ratio ({scores['length_unit']})" if scores.get("length_unit") else "length ratio"

    by_unit: dict[str, Heading] = {}
    for key, heading in headings.items():
        titles = sorted({key_of(scores) for _, scores in rows}) if key == "length_ratio" else ()
        by_unit |= {title: heading._replace(title=title) for title in titles} or {key: heading}
    return [(labels, {**scores, key_of(scores): scores.get("length_ratio")}) for labels, scores in rows], by_unit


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
    return Number(value, heading.digits, mark, best, scores.get("intervals", {}).get(key))


def seeds_table(results: Results) -> Table:
    headings = {"count": Heading("seeds", 0, False)}
    for key in _OVER_SEEDS:
        headings |= {key: SCORES[key], f"{key}_sd": Heading(f"{SCORES[key].title} sd", SCORES[key].digits, False)}
    del headings["length_ratio_sd"]
    rows = [
        ([name], _unit_of(scores) | seeds | seeds["mean"] | {f"{key}_sd": value for key, value in seeds["sd"].items()})
        for name, scores in results["systems"].items()
        if "mean" in (seeds := scores.get("seeds", {}))
    ]
    note = "sd is the standard deviation between seeds, and the test is over all of them (Clark et al. 2011)."
    return score_table("Test scores: means over seeds", ["system"], rows, headings, results.get("baseline"), note)


def settings_table(results: Results) -> Table:
    """Each system's settings where they are not the baseline's, and the baseline's wherever another's differ."""
    settings = {name: own["settings"] for name, own in results["systems"].items() if "settings" in own}
    base_name = results.get("baseline")
    if base_name not in settings:
        return Table("", [], [])
    changes = {name: list(differences(own, settings[base_name])) for name, own in settings.items()}
    shown = {name: {key: value for key, value, _ in own} for name, own in changes.items()}
    shown[base_name] = {key: value for own in changes.values() for key, _, value in own}
    rows = [[name, format_settings(own) or f"as {base_name}"] for name, own in shown.items()]
    return Table("Settings where the systems differ", ["system", "settings"], rows if shown[base_name] else [])


def weights_table(results: Results) -> Table:
    weights = {name: own["weights"] for name, own in results["systems"].items() if own.get("weights")}
    by_value = {name: dict(named_values(own)) for name, own in weights.items()}
    rows: list[list[Cell]] = [
        [label, *(Number(own.get(label), 3) for own in by_value.values())]
        for label in dict.fromkeys(label for own in by_value.values() for label in own)
    ]
    return Table("Weights", ["feature", *weights], rows)


def named_values(features: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    """Each value of any feature, under a label of its own."""
    for name, values in features.items():
        parts = _ORIENTATIONS if name.startswith("LexicalReordering") and len(values) == len(_ORIENTATIONS) else None
        for index, value in enumerate(values):
            yield name if len(values) == 1 else f"{name} {parts[index] if parts else index + 1}", value


def differences(own: Any, other: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Dotted keys with both values. A section that only one of the two has counts as one setting."""
    if isinstance(own, dict) and isinstance(other, dict):
        for name in own | other:
            yield from differences(own.get(name), other.get(name), f"{key}.{name}".lstrip("."))
    elif own != other:
        yield key, own, other


def print_results(results: Results) -> None:
    for place, table in enumerate(leading_tables(build_tables(results)).values()):
        if place:
            print()
        print_table(table)


def leading_tables(tables: dict[str, Table]) -> dict[str, Table]:
    """The test scores, with their means over seeds first; or the WaW table of a run that only ranks."""
    return {name: tables[name] for name in list(tables)[: 1 + ("seeds" in tables)]}


def build_tables(results: Results) -> dict[str, Table]:
    """Build every table that has something to show, by name."""
    tables = {
        "seeds": seeds_table(results),
        "systems": _systems(results),
        "waw": _waw(results),
        "settings": settings_table(results),
        "weights": weights_table(results),
        "subsets": _parts(results, "subsets", "Test subsets", "subset"),
        "lengths": _parts(results, "by_length", "Scores by sentence length", "source words"),
        "jumps": _jumps(results),
        "lattices": _lattices(results),
        "oracle": _oracle(results),
        "dev": _dev(results),
        "grid": _grid(results),
        "intervals": _intervals(results),
        "significance": _significance(results),
        "signatures": _signatures(results),
    }
    return {name: table for name, table in tables.items() if table.rows}


def _unit_of(system: Scores) -> dict[str, Any]:
    return {"length_unit": system.get("length_unit")}


def _with_time(scores: Scores) -> Scores:
    speed = scores.get("words_per_second")
    return {**scores, "ms_per_word": 1000 / speed} if speed else scores


def _systems(results: Results) -> Table:
    rows = [([name], _with_time(scores)) for name, scores in results["systems"].items()]
    monotone = {key: score for key, score in results.get("monotone", {}).items() if any(key in own for _, own in rows)}
    notes = ["KRS scores word order alone, and KRS-V that of verbs."] * any("krs" in own for _, own in rows)
    notes += ["The monotone order leaves every word in place; automatic word alignments favour it."] * bool(monotone)
    title = "Test scores" + " of the first seed" * any("seeds" in own for _, own in rows)
    rows.append(([MONOTONE], monotone))
    return score_table(title, ["system"], rows, SCORES, results.get("baseline"), " ".join(notes))


def _waw(results: Results) -> Table:
    rankings = {name: scores["waw"] for name, scores in results["systems"].items() if scores.get("waw")}
    if rankings:
        rankings = {"(distortion)": results.get("distortion_ranking") or {}} | rankings
    rows = [([str(limit), name], scores) for name, by_limit in rankings.items() for limit, scores in by_limit.items()]
    rows.sort(key=lambda row: int(row[0][0]))
    return score_table("WaW classification and ranking", ["DL", "system"], rows, WAW_SCORES, note="In percent.")


def _parts(results: Results, key: str, title: str, column: str) -> Table:
    rows = [
        ([part, str(size), name], _unit_of(scores) | scores[key][part])
        for part, size in results.get("sentences", {}).get(key, {}).items()
        for name, scores in results["systems"].items()
        if part in scores.get(key, {})
    ]
    return score_table(title, [column, "sentences", "system"], rows, SCORES, results.get("baseline"))


def jumps_by_system(results: Results) -> dict[str, Scores]:
    jumps = {name: scores.get("jumps") for name, scores in results["systems"].items()}
    return {name: own for name, own in (jumps | {"(reference)": results.get("reference_jumps")}).items() if own}


def _jumps(results: Results) -> Table:
    rows: list[list[Cell]] = []
    spans: list[str] = []
    for name, jumps in jumps_by_system(results).items():
        spans = list(jumps["forward"])
        counts = [jumps["forward"][span] + jumps["backward"][span] for span in spans]
        rows.append([name, Number(jumps["mean_distortion"]), *(Number(count, 0) for count in counts)])
    note = "Jumps between source words in the order of translation, forward and backward, by their distortion D."
    return Table("Jumps", ["system", "mean D", *(f"D {span}" for span in spans)], rows, note)


def _lattices(results: Results) -> Table:
    lattices = {name: scores["lattice"] for name, scores in results["systems"].items() if scores.get("lattice")}
    rows: list[list[Cell]] = []
    for name, own in lattices.items():
        size: list[Cell] = [Number(own["edges"], 0), Number(own["edges"] / max(1, own["words"]))]
        rules, offered, used = (own.get(key, {}) for key in ("rules", "moves_offered", "moves_used"))
        for kind in sorted(offered | used) or [""]:
            counts = [rules.get(kind), offered.get(kind), used.get(kind, 0) if used or offered else None]
            rows.append([name, *size, kind, *(Number(count, 0) for count in counts)])
            size = ["", ""]
    columns = ["system", "edges", "edges per word", "kind of move", "rules", "offered", "used"]
    return Table("Lattices of the test set", columns, rows)


def _oracle(results: Results) -> Table:
    headings = {
        "alone": Heading("BLEU alone"),
        "bleu": Heading("oracle BLEU"),
        "from_system": Heading("% kept from the system", 1, False),
    }
    systems = results["systems"].items()
    rows = [([name], {"alone": scores["bleu"], **scores["oracle"]}) for name, scores in systems if "oracle" in scores]
    note = f"Each sentence is replaced by that of {results.get('baseline')} if that raises the corpus score."
    return score_table("Oracle combination", ["system"], rows, headings, note=note)


def _dev(results: Results) -> Table:
    rows = [
        ([name], dev | {"length_unit": dev_length_unit(dev)})
        for name, scores in results["systems"].items()
        if (dev := scores.get("dev"))
    ]
    return score_table("Dev scores", ["system"], rows, note="As tuning scores them: on tokens, before any recasing.")


def _grid(results: Results) -> Table:
    def figures(point: Scores) -> Scores:
        kept = min(point.get("curves") or [{}], key=lambda record: record.get("dev_loss", np.inf))
        return {key: kept.get(key) for key in _TRAINING} | {**_with_time(point["scores"])}

    rows = [
        ([name, format_settings(point["settings"]) + " (chosen)" * point["chosen"]], figures(point))
        for name, scores in results["systems"].items()
        for point in scores.get("grid") or ()
    ]
    headings = SCORES | WAW_SCORES | _TRAINING
    notes = [
        f"{name} was chosen by {headings[scores['grid_metric']].title}."
        for name, scores in results["systems"].items()
        if "grid_metric" in scores
    ]
    return score_table("Grid search on dev", ["system", "settings"], rows, headings, note=" ".join(notes))


def _intervals(results: Results) -> Table:
    baseline = results["systems"].get(results.get("baseline"), {})
    rows: list[list[Cell]] = []
    for name, scores in results["systems"].items():
        for metric, bounds in scores.get("intervals", {}).items():
            lead_bounds = scores["lead_intervals"].get(metric)
            lead = [scores[metric] - baseline[metric], *lead_bounds] if lead_bounds else [None] * 3
            rows.append([name, SCORES[metric].title, *map(Number, [scores[metric], *bounds, *lead])])
    columns = ["system", "metric", "score", "low", "high", "lead", "lead low", "lead high"]
    note = f"From 1,000 resamplings of the test set. The lead is over {results.get('baseline')}, on the same samples."
    return Table("95% confidence intervals", columns, rows, note)


def _significance(results: Results) -> Table:
    rows = [
        ([name, SCORES[metric].title], p_values)
        for name, scores in results["systems"].items()
        for metric, p_values in scores.get("p_values", {}).items()
    ]
    title = f"p-values against {results.get('baseline')}"
    return score_table(title, ["system", "metric"], rows, _P_VALUES, note="The plain bootstrap is sacreBLEU's.")


def _signatures(results: Results) -> Table:
    rows = [[SCORES[metric].title, signature] for metric, signature in results.get("signatures", {}).items()]
    return Table("Signatures", ["metric", "signature"], rows)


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
