"""Whether a model keeps the tags and placeables of raw text, how well it places tags, and what they cost in BLEU.

python scripts/benchmark_marks.py MODEL tagged/test.de.gz tagged/test.en.gz
"""

import re
from collections import Counter
from pathlib import Path
from typing import Annotated

import sacrebleu
import typer

import neureo
from neureo.data.reader import read_lines
from neureo.text.markup.formats import find_pieces
from neureo.text.markup.patterns import find_markup


def placeables(line: str, wanted: str) -> Counter[str]:
    """A number is its digits, whatever its separators."""
    found = (line[start:end] for start, end, kind in find_markup(line) if kind == wanted)
    return Counter(re.sub(r"\D", "", text) if wanted == "number" else text for text in found)


def without_tags(line: str) -> str:
    for start, end, kind in reversed(find_markup(line)):
        if kind == "tag":
            line = line[:start] + line[end:]
    return " ".join(line.split())


def inner_texts(line: str) -> dict[str, str]:
    """The text of each pair of tags, by its opening tag."""
    pairs = (piece for piece in find_pieces(line, tags_only=True) if piece.opens)
    return {line[pair.start : pair.end]: without_tags(line[pair.end : pair.partner]) for pair in pairs}


def main(
    model: Path,
    source: Path,
    reference: Path,
    out: Annotated[Path | None, typer.Option(help="Keep the translation in this file.")] = None,
) -> None:
    translator, lines, references = neureo.load(model), list(read_lines(source)), list(read_lines(reference))
    outputs = translator.translate(lines)
    if out:
        out.write_text("".join(f"{output}\n" for output in outputs), encoding="utf-8")
    for kind in ("tag", "placeholder", "address", "number"):
        pairs = [
            (placeables(line, kind), placeables(output, kind)) for line, output in zip(lines, outputs, strict=True)
        ]
        lost = [bool(given - made) for given, made in pairs if given]
        print(f"{kind}: lost in {sum(lost):,} of {len(lost):,} lines")

    # A pair around the whole line is trivial to place.
    inside = [
        (inner_texts(output).get(tag, ""), text, without_tags(output), without_tags(wanted))
        for line, output, wanted in zip(lines, outputs, references, strict=True)
        for tag, given in inner_texts(line).items()
        if given not in ("", without_tags(line)) and (text := inner_texts(wanted).get(tag))
    ]
    if inside:
        ours, theirs, our_lines, their_lines = map(list, zip(*inside, strict=True))
        inner, whole = sacrebleu.corpus_chrf(ours, [theirs]), sacrebleu.corpus_chrf(our_lines, [their_lines])
        print(f"chrF inside {len(inside):,} pairs around a part of a line: {inner.score:.1f}")
        print(f"chrF of their whole lines: {whole.score:.1f}")

    plain = [without_tags(line) for line in lines]
    changed = [at for at, line in enumerate(lines) if line != plain[at]]
    untagged = dict(zip(changed, translator.translate(plain[at] for at in changed), strict=True))
    systems = {"translated with tags": outputs, "without": [untagged.get(at, it) for at, it in enumerate(outputs)]}
    for name, texts in systems.items():
        bleu = sacrebleu.corpus_bleu(list(map(without_tags, texts)), [list(map(without_tags, references))])
        print(f"BLEU, {name}: {bleu.score:.2f} (length ratio {bleu.sys_len / bleu.ref_len:.3f})")


if __name__ == "__main__":
    typer.run(main)
