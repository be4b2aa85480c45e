"""What the report's charts show. `assets/charts.js` draws them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from neureo.experiment.report.tables import SCORES, Results, format_settings, jumps_by_system

Curves = Sequence[Mapping[str, Any]]  # one record for each look at dev during WaW training

_LIMIT = "search.distortion_limit"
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
    charts = [*_speed(results, colours), *_jumps(results, colours), *_training(curves, colours), *_grids(results)]
    return [chart for chart in charts if not _is_flat(chart)]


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


def _grids(results: Results) -> list[Chart]:
    """Dev scores against the distortion limit, or else the last number swept, with a line for each other setting."""
    charts = []
    for name, scores in results["systems"].items():
        grid = scores.get("grid") or [{"settings": {}}]
        numeric = [
            key for key in grid[0]["settings"] if all(type(own["settings"][key]) in (int, float) for own in grid)
        ]
        if not numeric:
            continue
        swept = _LIMIT if _LIMIT in numeric else numeric[-1]
        lines: dict[str, list[Mapping[str, Any]]] = {}
        for point in grid:
            others = format_settings({key: value for key, value in point["settings"].items() if key != swept})
            lines.setdefault(others or name, []).append(point["settings"] | point["scores"])
        for metric in ("bleu", "krs", "tau"):
            series = [Series(line, colour, _points(lines[line], swept, metric)) for colour, line in enumerate(lines)]
            title = SCORES[metric].title
            charts.append(Chart(f"{name}: dev {title} over the grid", swept, title, [s for s in series if s.points]))
    return charts


def _points(records: Curves, x: str, y: str) -> list[tuple[float, float]]:
    return sorted((record[x], record[y]) for record in records if None not in (record.get(x), record.get(y)))
