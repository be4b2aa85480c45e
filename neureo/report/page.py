"""A run's report: one HTML file that needs no other, and the systems' table for papers and spreadsheets."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path

import jinja2

from neureo.metrics.benchmark import Benchmark
from neureo.report.browser import Record, ReportSystem, build_browser, to_json
from neureo.report.charts import Chart, build_charts
from neureo.report.formats import Table, to_csv, to_latex, to_markdown
from neureo.report.tables import Results, build_tables
from neureo.storage import write_text

_SCRIPTS = ("elements.js", "charts.js", "links.js", "matrix.js", "lattice.js", "browser.js")
_EXPORTS = {"results.md": to_markdown, "results.csv": to_csv, "results.tex": to_latex}


def write_report(
    folder: Path, results: Results, benchmark: Benchmark, systems: Mapping[str, ReportSystem], title: str
) -> None:
    tables = list(build_tables(results).items())
    for _, first in tables[:1]:
        for name, writer in _EXPORTS.items():
            with write_text(folder / name) as file:
                file.write(writer(first))
    summary = f"Systems: {len(results['systems'])} · Test sentences: {len(benchmark):,}"
    charts = build_charts(results, {name: system.curves for name, system in systems.items()})
    browser = build_browser(benchmark, systems, results.get("baseline"))
    write_page(folder / "report.html", title, summary, dict(tables[:1]), charts, browser, dict(tables[1:]))


def write_page(
    path: Path,
    title: str,
    summary: str,
    leading: Mapping[str, Table],
    charts: Sequence[Chart],
    browser: Record | None,
    trailing: Mapping[str, Table],
) -> None:
    """The parts stand on the page in the order of the arguments."""
    script = "\n".join(map(_asset, _SCRIPTS))
    template = jinja2.Template(_asset("page.html.jinja"), autoescape=True, trim_blocks=True, lstrip_blocks=True)
    page = template.render(
        title=title,
        summary=summary,
        leading=leading,
        trailing=trailing,
        sentence_count=len(browser["sentences"]) if browser else 0,
        data=to_json({"charts": list(map(asdict, charts)), "browser": browser}),
        style=_asset("page.css"),
        script=script,
        script_hash=f"sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}",
    )
    with write_text(path) as file:
        file.write(page)


def _asset(name: str) -> str:
    return (files("neureo.report") / "assets" / name).read_text(encoding="utf-8")
