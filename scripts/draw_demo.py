"""Make the README's picture from the demo's report: `python scripts/draw_demo.py runs/demo docs/demo.png`.

It shows the first of the shortest sentences in which `waw-pruned` jumps back further than the baseline's limit allows.
Needs Playwright, and Chromium on PATH.
"""

import argparse
import shutil
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from neureo.metrics.files import read_output

BASELINE_LIMIT = 8
CAPTIONS = {
    "baseline": "Without WaW, the verb (bold) stays in front of its long subject",
    "waw-pruned": "With WaW and early pruning, the decoder translates the subject, then jumps back for the verb",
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
    orders = read_output(arguments.run / "systems/waw-pruned/test.jsonl").orders or ()
    _, line = min((len(order), line) for line, order in enumerate(orders, 1) if -np.diff(order).min() > BASELINE_LIMIT)
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        page = browser.new_page(device_scale_factor=1.5)
        page.goto((arguments.run / "report.html").resolve().as_uri())
        page.fill("#search", str(line))
        parts = []
        for system, caption in CAPTIONS.items():
            page.click(f"#texts th:text-is('{system}')")
            parts.append(f"<h2>{caption}</h2>{page.inner_html('#links > .scroll')}")
        parts.append("<p class='note'>A synthetic verb-first language. Numbers give the order of translation.</p>")
        content = f"<div style='width: 800px; padding: 14px 20px; display: grid; gap: 4px'>{''.join(parts)}</div>"
        page.evaluate("content => document.body.innerHTML = content", content)
        page.locator("body > div").screenshot(path=arguments.picture)


if __name__ == "__main__":
    main()
