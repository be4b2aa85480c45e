"""Measure the built-in Arabic splitter: its round trip on held-out text, and its tokens against a treebank's.

    python scripts/arabic_splitting.py TRAINING_TEXT HELD_OUT_TEXT TREEBANK.conllu

The two texts are tokenised, with their clitics attached.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from neureo.data.conllu import read_conllu
from neureo.data.reader import read_lines
from neureo.text.arabic import MARK
from neureo.text.pipeline import TextPipeline
from neureo.text.settings import TextSettings

# Many corpora also write the hamza's seats bare, so the comparison does.
_BARE_SEATS = str.maketrans("ؤئ", "وي")


def round_trip(pipeline: TextPipeline, lines: list[str]) -> float:
    """The share of tokens, in percent, that come back in their place."""
    pairs = [(line.split(), pipeline.decode(pipeline.encode(line, True), True).split()) for line in lines]
    same = sum(old == new for before, after in pairs for old, new in zip(before, after, strict=False))
    return 100 * same / sum(len(before) for before, _ in pairs)


def token_f_score(pipeline: TextPipeline, treebank: Path) -> float:
    """From each sentence's raw text. A token counts only if it is spelled as the treebank's, marks aside."""
    matches = total = 0
    for text, sentence in zip(_raw_texts(treebank), read_conllu(treebank), strict=True):
        ours = Counter(word.strip(MARK) or word for word in pipeline.encode(text.translate(_BARE_SEATS)))
        theirs = Counter(word.translate(_BARE_SEATS) for word in pipeline.recase(sentence.words))
        matches += (ours & theirs).total()
        total += ours.total() + theirs.total()
    return 200 * matches / total


def _raw_texts(treebank: Path) -> Iterator[str]:
    return (line.removeprefix("# text = ") for line in read_lines(treebank) if line.startswith("# text = "))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("training", "held_out", "treebank"):
        parser.add_argument(name, type=Path)
    paths = parser.parse_args()
    lines = [line.translate(_BARE_SEATS) for line in read_lines(paths.training)]
    split, whole = (
        TextPipeline.learn(lines, "ar", TextSettings(split=split, casing="keep"), tokenized=True)
        for split in ("clitics", None)
    )
    held_out = [line.translate(_BARE_SEATS) for line in read_lines(paths.held_out)]
    print(f"round trip: {round_trip(split, held_out):.2f}% of tokens")
    print(f"token F: {token_f_score(split, paths.treebank):.2f} (unsplit: {token_f_score(whole, paths.treebank):.2f})")


if __name__ == "__main__":
    main()
