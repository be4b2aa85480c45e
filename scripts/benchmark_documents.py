"""How the CPU time of reading and writing a document grows with its size, with a translator that only shouts.

python scripts/benchmark_documents.py [--count 2000]
"""

import gc
import re
import time
from statistics import median

import typer

from neureo.data.documents import translate_document

XLIFF = '<xliff version="1.2"><file><body>{}</body></file></xliff>'
XLIFF_2 = '<xliff version="2.0"><file><unit>{}</unit></file></xliff>'
# Each shape is a format, a frame, and a part that is repeated in it with its number for ` #`.
SHAPES = {
    "PO entries": ("po", "{}", '#: a.c\nmsgid "Open file #\\n"\nmsgstr ""\n\n'),
    "XLIFF units": ("xliff", XLIFF, '<trans-unit><source>Open <g id="1">fïle #</g></source></trans-unit>'),
    "XLIFF 2, one unit": ("xliff", XLIFF_2, '<segment><source>Open <ph id="1" dataRef="d"/> #</source></segment>'),
    "HTML paragraphs": ("html", "{}", '<p>Open <a href="x" title="It #">fïle #</a> &amp; see.</p>\n'),
    "HTML, nothing closed": ("html", "{}", "<div><font>Cell # </i>"),
    "HTML, one paragraph": ("html", "<p>{}", "Open <b>fïle #</b> "),
    "Markdown paragraphs": ("markdown", "{}", "- Open *fïle #* and\n  [see](x) `it`.\n\n"),
    "Markdown table cells": ("markdown", "|a|b|\n|-|-|\n{}", "|Fïle #|Open|\n"),
    "Markdown, one paragraph": ("markdown", "{}", "Open *fïle #* [ \\* <b>a</b>\n"),
    "SubRip cues": ("srt", "{}", "1\n00:00:01,000 --> 00:00:02,000\n<i>Open the\nfile # now.</i>\n\n"),
    "SubRip, one cue": ("srt", "1\n00:00:01,000 --> 00:00:02,000\n{}", "open <i>file #</i> now\n"),
}


def shout(texts: list[str]) -> list[str]:
    return [re.sub("[Oo]pen|Cell|Fïle", lambda word: word[0].upper(), text) for text in texts]


def seconds(kind: str, frame: str, part: str, count: int) -> float:
    text = frame.format("".join(part.replace(" #", f" {number}") for number in range(count)))
    gc.collect()  # or this run pays for the last one
    start = time.process_time()
    translate_document(text, kind, shout)
    return time.process_time() - start


def main(count: int = 2000) -> None:
    print(f"| document | seconds for {count:,} parts | for ten times as many | ratio |\n|---|---|---|---|")
    for name, shape in SHAPES.items():
        small, large = median(seconds(*shape, count) for _ in range(5)), seconds(*shape, 10 * count)
        print(f"| {name} | {small:.2f} | {large:.2f} | {large / small:.1f} |", flush=True)


if __name__ == "__main__":
    typer.run(main)
