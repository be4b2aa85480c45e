"""The tables of a run, made from the content of `results.json`."""

from neureo.experiment.report.formats import Cell, Number, Table, print_table
from neureo.experiment.report.scores import MONOTONE, SCORES, Heading, Results, Scores, format_settings, score_table
from neureo.experiment.report.systems import seeds_table, settings_table, weights_table

_WAW_SCORES = {
    "precision": Heading("precision", 1),
    "recall": Heading("recall", 1),
    "f1": Heading("F", 1),
    "dl_error": Heading("DL error", 1, False),
    "top1": Heading("top-1", 1),
    "top3": Heading("top-3", 1),
    "top3_long_back": Heading("top-3, long back", 1),
    "top3_long_forward": Heading("top-3, long forward", 1),
}
_P_VALUES = {
    "randomization": Heading("randomisation", 4, False),
    "bootstrap": Heading("bootstrap", 4, False),
    "bootstrap_two_sided": Heading("bootstrap, two-sided", 4, False),
}


def print_results(results: Results) -> None:
    for place, table in enumerate(leading_tables(build_tables(results)).values()):
        if place:
            print()
        print_table(table)


def leading_tables(tables: dict[str, Table]) -> dict[str, Table]:
    """The test scores, with their means over seeds first; or the WaW table of a run that only ranks."""
    return {name: tables[name] for name in list(tables)[: 1 + ("seeds" in tables)]}


def build_tables(results: Results) -> dict[str, Table]:
    """By name, every table that has something to show."""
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
        "significance": _significance(results),
        "signatures": _signatures(results),
    }
    return {name: table for name, table in tables.items() if table.rows}


def _with_time(scores: Scores) -> Scores:
    speed = scores.get("words_per_second")
    return {**scores, "ms_per_word": 1000 / speed} if speed else scores


def _systems(results: Results) -> Table:
    rows = [([name], _with_time(scores)) for name, scores in results["systems"].items()]
    monotone = {key: score for key, score in results.get("monotone", {}).items() if any(key in own for _, own in rows)}
    notes = ["KRS scores word order alone, and KRS-V that of verbs."] * any("krs" in own for _, own in rows)
    notes += ["The monotone order leaves every word in place; links made by a model favour it."] * bool(monotone)
    title = "Test scores" + " of the first seed" * any("seeds" in own for _, own in rows)
    rows.append(([MONOTONE], monotone))
    return score_table(title, ["system"], rows, SCORES, results.get("baseline"), " ".join(notes))


def _waw(results: Results) -> Table:
    rankings = {name: scores["waw"] for name, scores in results["systems"].items() if scores.get("waw")}
    if rankings:
        rankings = {"(distortion)": results.get("distortion_ranking") or {}} | rankings
    rows = [([str(limit), name], scores) for name, by_limit in rankings.items() for limit, scores in by_limit.items()]
    rows.sort(key=lambda row: int(row[0][0]))
    return score_table("WaW classification and ranking", ["DL", "system"], rows, _WAW_SCORES, note="In percent.")


def _parts(results: Results, key: str, title: str, column: str) -> Table:
    rows = [
        ([part, str(size), name], scores[key][part])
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
    rows = [([name], scores.get("dev") or {}) for name, scores in results["systems"].items()]
    return score_table("Dev scores", ["system"], rows)


def _grid(results: Results) -> Table:
    rows = [
        ([name, format_settings(point["settings"]) + " (chosen)" * point["chosen"]], _with_time(point["scores"]))
        for name, scores in results["systems"].items()
        for point in scores.get("grid") or ()
    ]
    return score_table("Grid search on dev", ["system", "settings"], rows)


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
