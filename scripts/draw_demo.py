"""Make the README's picture from the demo's report: `python scripts/draw_demo.py runs/demo docs/demo.png`.

It shows the first of the shortest sentences that `baseline` starts at the wrong end, and `waw-pruned` does not.
Needs Playwright, and Chromium on PATH.
"""

import argparse
import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

from neureo.metrics.files import read_output
from neureo.text.reader import read_lines

CAPTIONS = {
    "baseline": "Baseline: the object comes first, and is taken for the subject",
    "waw-pruned": "WaW: the subject first, then the verbs, then back for the object",
}
# Chromium is kept from calling home.
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("picture", type=Path)
    arguments = parser.parse_args()
    orders = [read_output(arguments.run / f"systems/{system}/test.jsonl").orders or () for system in CAPTIONS]
    rows = enumerate(zip(*orders, read_lines(arguments.run / "data/test.links"), strict=True), 1)
    _, line = min(
        (len(moved), line)
        for line, (stuck, moved, links) in rows
        if stuck[0] == 0 and moved[0] != 0 and f"{moved[0]}-0" in links.split()
    )
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        page = browser.new_page(device_scale_factor=1.5)
        page.goto((arguments.run / "report.html").resolve().as_uri())
        page.fill("#search", str(line))
        parts = []
        for system, caption in CAPTIONS.items():
            page.click(f"#texts th:text-is('{system}')")
            parts.append(f"<h2>{caption}</h2>{page.inner_html('#links > .scroll')}")
        parts.append("<p class='note'>Synthetic German. Numbers give the order of translation.</p>")
        content = f"<div style='width: 640px; padding: 14px 20px; display: grid; gap: 10px'>{''.join(parts)}</div>"
        page.evaluate("content => document.body.innerHTML = content", content)
        page.locator("body > div").screenshot(path=arguments.picture)


if __name__ == "__main__":
    main()
