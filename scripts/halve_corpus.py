"""Deal the sentences of parallel files into two halves, to tune on one and test on the other.

    python scripts/halve_corpus.py pud.ar.conllu.gz pud.en.gz pud.links.gz --out halves

Each file NAME becomes odd.NAME and even.NAME. A sentence is a line, or a block if the name has .conll in it.
"""

import argparse
from itertools import groupby
from pathlib import Path

from neureo.core.storage import write_text
from neureo.data.reader import read_lines


def sentences_of(path: Path) -> list[str]:
    if ".conll" not in path.name:
        return list(read_lines(path))
    return ["\n".join(block) + "\n" for has_text, block in groupby(read_lines(path), bool) if has_text]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--out", type=Path, required=True, help="the folder to fill")
    options = parser.parse_args()
    for path in options.files:
        sentences = sentences_of(path)
        for first, half in enumerate(("odd", "even")):
            with write_text(options.out / f"{half}.{path.name}") as file:
                file.writelines(f"{sentence}\n" for sentence in sentences[first::2])


if __name__ == "__main__":
    main()
