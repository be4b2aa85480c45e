"""Tables of what the systems are: how their settings differ, their weights, and how much they vary with the seed."""

from collections.abc import Iterator, Mapping
from typing import Any

from neureo.experiment.report.formats import Cell, Number, Table
from neureo.experiment.report.scores import SCORES, Heading, Results, format_settings, score_table

_OVER_SEEDS = ("bleu", "length_ratio", "chrf", "meteor", "krs", "krs_v", "tau", "fuzzy")
_ORIENTATIONS = [f"{kind}, {side}" for side in ("previous", "next") for kind in ("monotone", "swap", "discontinuous")]


def seeds_table(results: Results) -> Table:
    headings = {"count": Heading("seeds", 0, False)}
    for key in _OVER_SEEDS:
        headings |= {key: SCORES[key], f"{key}_sd": Heading(f"{SCORES[key].title} sd", SCORES[key].digits, False)}
    del headings["length_ratio_sd"]
    rows = [
        ([name], {**seeds, **seeds["mean"], **{f"{key}_sd": value for key, value in seeds["sd"].items()}})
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
    changes = {name: list(_differences(own, settings[base_name])) for name, own in settings.items()}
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


def _differences(own: Any, other: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Dotted keys with both values. A section that only one of the two has counts as one setting."""
    if isinstance(own, dict) and isinstance(other, dict):
        for name in own | other:
            yield from _differences(own.get(name), other.get(name), f"{key}.{name}".lstrip("."))
    elif own != other:
        yield key, own, other
