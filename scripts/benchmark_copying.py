"""How many unseen lines of raw text a model gives back letter for letter, once it is trained to copy.

python scripts/benchmark_copying.py news.de.gz news.en.gz un.ar.gz
"""

import tempfile
import unicodedata
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

import neureo
from neureo.data.reader import read_lines
from neureo.text.languages import language_of


def main(
    texts: Annotated[list[Path], typer.Argument(help="Raw text, with the language as the file's ending.")],
    seen: Annotated[int, typer.Option(min=500, help="The first lines, to train on.")] = 800,
    unseen: Annotated[int, typer.Option(min=1, help="The lines after those, to copy.")] = 1000,
    show: Annotated[bool, typer.Option(help="Print the lines that differ.")] = False,
) -> None:
    for text in texts:
        lines = [
            " ".join(unicodedata.normalize("NFC", line).split()) for line in islice(read_lines(text), seen + unseen)
        ]
        language, as_written = language_of(text), {"normalize_arabic": False}
        with tempfile.TemporaryDirectory() as folder:
            training = Path(folder, "training.txt")
            training.write_text("".join(f"{line}\n" for line in lines[:seen]), encoding="utf-8")
            translator = neureo.train(
                training,
                training,
                Path(folder, "model"),
                languages={"source": language, "target": language},
                source_text=as_written,
                target_text=as_written,
                search={"distortion_limit": 0},
            )
            pairs = list(zip(lines[seen:], translator.translate(lines[seen:]), strict=True))
        wrong = [pair for pair in pairs if pair[0] != pair[1]]
        for line, output in wrong if show else ():
            print(f"- {line}\n+ {output}")
        print(f"{text.name}: {100 - 100 * len(wrong) / len(pairs):.1f}% of {len(pairs):,} lines", flush=True)


if __name__ == "__main__":
    typer.run(main)
