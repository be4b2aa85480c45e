"""What the report's charts show. `assets/charts.js` draws them."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import filterfalse
from typing import Any

from neureo.experiment.report.tables import SCORES, WAW_SCORES, Results, Scores, format_settings, jumps_by_system

Curves = Sequence[Mapping[str, Any]]  # one record for each look at dev during WaW training

_LIMIT = "search.distortion_limit"
_TUNED = ("bleu", "chrf")
_POINT = "grid point"
_CURVES = (
    ("train_loss", "training loss", "loss"),
    ("dev_loss", "dev loss", "loss"),
    ("dev_top1", "dev top-1", "percent"),
)
_HEAD_LOSS = re.compile(r"dev_(\w+)_loss")
_FLAT = 0.002  # of the largest value


@dataclass(frozen=True)
class Series:
    name: str
    colour: int | None  # a system has one colour in all charts; None is grey
    points: Sequence[tuple[float, float]]
    dashed: bool = False


@dataclass(frozen=True)
class Chart:
    title: str
    x: str
    y: str
    series: Sequence[Series]
    categories: Sequence[str] = ()  # these make it a bar chart
    from_zero: bool = False


def build_charts(results: Results, curves: Mapping[str, Curves]) -> list[Chart]:
    colours = {name: number for number, name in enumerate(results["systems"])}
    charts = [*_speed(results, colours), *_jumps(results, colours), *_training(curves, colours)]
    charts = list(filterfalse(_is_flat, charts))
    for name, scores in results["systems"].items():
        if grid := scores.get("grid"):
            charts += _grid_scores(name, grid, scores.get("grid_metric"))
            charts += filterfalse(_is_flat, _grid_curves(name, grid))
    return charts


def _is_flat(chart: Chart) -> bool:
    """Whether a chart's values hardly differ, so that it says no more than one number in a table does."""
    values = [y for series in chart.series for _, y in series.points]
    return not values or max(values) - min(values) <= _FLAT * max(map(abs, values))


def _speed(results: Results, colours: Mapping[str, int]) -> list[Chart]:
    def series(metric: str) -> list[Series]:
        points = {name: _points([scores], "words_per_second", metric) for name, scores in results["systems"].items()}
        return [Series(name, colours[name], own) for name, own in points.items() if own]

    return [
        Chart("Quality against speed", "source words per second", SCORES[metric].title, series(metric), from_zero=True)
        for metric in ("bleu", "tau")
    ]


def _jumps(results: Results, colours: Mapping[str, int]) -> list[Chart]:
    charts = []
    for direction in ("forward", "backward"):
        counts = {name: jumps[direction] for name, jumps in jumps_by_system(results).items()}
        series = [Series(name, colours.get(name), list(enumerate(own.values()))) for name, own in counts.items()]
        spans = list(next(iter(counts.values()), ()))
        charts.append(Chart(f"{direction.capitalize()} jumps", "distortion", "jumps (log scale)", series, spans))
    return charts


def _training(curves: Mapping[str, Curves], colours: Mapping[str, int]) -> list[Chart]:
    losses, accuracies, heads, drawn = [], [], [], []
    for name, records in curves.items():
        if records in drawn:  # systems often share one model
            continue
        drawn.append(records)
        losses.append(Series(f"{name}, dev", colours[name], _points(records, "step", "dev_loss")))
        losses.append(Series(f"{name}, train", colours[name], _points(records, "step", "train_loss"), dashed=True))
        accuracies.append(Series(name, colours[name], _points(records, "step", "dev_top1")))
        matches = filter(None, map(_HEAD_LOSS.fullmatch, records[-1] if records else ()))
        lines = [Series(head[1], colour, _points(records, "step", head[0])) for colour, head in enumerate(matches)]
        heads.append(Chart(f"{name}: dev loss of each head", "training step", "loss", lines, from_zero=True))
    return [
        Chart(f"WaW training: {title}", "training step", unit, [own for own in series if own.points], from_zero=True)
        for title, unit, series in (("loss", "loss", losses), ("top-1 on dev", "percent", accuracies))
    ] + heads


def _grid_scores(name: str, grid: Sequence[Scores], chosen_by: str | None) -> list[Chart]:
    """Chart the dev scores of a grid, first the one that chose the winner.

    They run against the distortion limit, or else the last number swept, with a line for each other setting. Where no
    number was swept, each point stands alone.
    """
    numeric = [key for key in grid[0]["settings"] if all(type(own["settings"][key]) in (int, float) for own in grid)]
    swept = _LIMIT if _LIMIT in numeric else numeric[-1] if numeric else _POINT
    lines: dict[str, list[Scores]] = {}
    for number, point in enumerate(grid, 1):
        others = format_settings({key: value for key, value in point["settings"].items() if key != swept})
        lines.setdefault(others or name, []).append({_POINT: number, **point["settings"], **point["scores"]})
    charts = []
    for metric in dict.fromkeys(filter(None, (chosen_by, "bleu", "krs", "tau"))):
        series = [Series(line, colour, _points(lines[line], swept, metric)) for colour, line in enumerate(lines)]
        unit = (SCORES | WAW_SCORES)[metric].title
        title = f"{name}: dev {unit} over the grid" + ", which chose the winner" * (metric == chosen_by)
        chart = Chart(title, swept, unit, [own for own in series if own.points])
        charts += [chart] * bool(chart.series and (metric == chosen_by or not _is_flat(chart)))
    return charts


def _grid_curves(name: str, grid: Sequence[Scores]) -> list[Chart]:
    """Chart WaW training and tuning at every point of a grid. Points that share a network share a line."""
    networks: dict[str, list[int]] = {}
    for number, point in enumerate(grid):
        networks.setdefault(json.dumps(point.get("curves", ())), []).append(number)

    def training(key: str) -> list[Series]:
        return [
            Series(_shared(grid, numbers) or name, numbers[0], _points(grid[numbers[0]].get("curves", ()), "step", key))
            for numbers in networks.values()
        ]

    def tuning(metric: str) -> list[Series]:
        steps = ([{"step": step, **own} for step, own in enumerate(point.get("tuning", ()), 1)] for point in grid)
        return [Series(_shared(grid, [at]), at, _points(own, "step", metric)) for at, own in enumerate(steps)]

    drawn = [(f"WaW {title}", "training step", unit, training(key)) for key, title, unit in _CURVES]
    drawn *= len(networks) > 1  # one network for all is the winner's, which has its own charts
    drawn += [(f"dev {SCORES[key].title} in tuning", "decode of dev", SCORES[key].title, tuning(key)) for key in _TUNED]
    return [
        Chart(f"{name}: {title} at each grid point", x, y, [own for own in series if own.points])
        for title, x, y, series in drawn
    ]


def _shared(grid: Sequence[Scores], numbers: Sequence[int]) -> str:
    """Name the settings that some points of a grid have in common."""
    first, *others = (grid[number]["settings"] for number in numbers)
    return format_settings({key: value for key, value in first.items() if all(own[key] == value for own in others)})


def _points(records: Curves, x: str, y: str) -> list[tuple[float, float]]:
    return sorted((record[x], record[y]) for record in records if None not in (record.get(x), record.get(y)))
