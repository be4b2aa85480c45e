"""A run's report: one HTML file that needs no other, and the systems' table for papers and spreadsheets."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path

import jinja2

from neureo.core.storage import write_text
from neureo.evaluation.testset import Benchmark
from neureo.experiment.report.browser import Record, ReportSystem, build_browser, to_json
from neureo.experiment.report.charts import Chart, build_charts
from neureo.experiment.report.formats import Table, to_csv, to_latex, to_markdown
from neureo.experiment.report.tables import MEANINGS, SCORES, Results, build_tables, leading_tables

_SCRIPTS = ("elements.js", "charts.js", "links.js", "matrix.js", "lattice.js", "browser.js")
_EXPORTS = {"results.md": to_markdown, "results.csv": to_csv, "results.tex": to_latex}


def write_report(
    folder: Path, results: Results, benchmark: Benchmark, systems: Mapping[str, ReportSystem], title: str
) -> None:
    tables = build_tables(results)
    for first in list(tables.values())[:1]:
        for name, writer in _EXPORTS.items():
            with write_text(folder / name) as file:
                file.write(writer(first))
    summary = f"Systems: {len(results['systems'])} · Test sentences: {len(benchmark):,}"
    charts = build_charts(results, {name: system.curves for name, system in systems.items()})
    weights = {name: own.get("weights", {}) for name, own in results["systems"].items()}
    browser = build_browser(benchmark, systems, results.get("baseline"), weights)
    leading = leading_tables(tables) | {name: table for name, table in tables.items() if name == "settings"}
    trailing = {name: table for name, table in tables.items() if name not in leading}
    write_page(folder / "report.html", title, summary, leading, browser, charts, trailing)


def write_page(
    path: Path,
    title: str,
    summary: str,
    leading: Mapping[str, Table],
    browser: Record | None,
    charts: Sequence[Chart],
    trailing: Mapping[str, Table],
) -> None:
    """Write the HTML page, whose parts stand in the order of the arguments."""
    script = "\n".join(map(_asset, _SCRIPTS))
    template = jinja2.Template(_asset("page.html.jinja"), autoescape=True, trim_blocks=True, lstrip_blocks=True)
    columns = {column for table in leading.values() for column in table.columns}
    page = template.render(
        title=title,
        summary=summary,
        leading=leading,
        meanings={SCORES[key].title: text for key, text in MEANINGS.items() if SCORES[key].title in columns},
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
    return (files("neureo.experiment.report") / "assets" / name).read_text(encoding="utf-8")
