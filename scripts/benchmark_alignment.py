"""Error rates of the HMM, of an encoder alone, and of both joined, against people's links.

    python scripts/benchmark_alignment.py en-es.test.tsv.gz en-nl.test.tsv.gz

A file has source, target and links on each line. The HMM also learns from the text of its `train` and `dev` siblings.
"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from scipy.special import softmax

from neureo.align.aligner import Aligner
from neureo.align.error_rate import alignment_error
from neureo.align.settings import AlignSettings
from neureo.align.similarities import Similarities, compare_words
from neureo.align.student import LEAST_JOINED, SHARPNESS, Joiner
from neureo.align.symmetrize import symmetrize
from neureo.core.arrays import Ragged
from neureo.data.alignments import links_from_rows
from neureo.data.corpus import Corpus
from neureo.data.reader import read_lines
from neureo.experiment.train import ENCODER
from neureo.text.sentence import Sentence


def read_columns(*paths: Path) -> list[list[list[str]]]:
    rows = [line.split("\t") for path in paths if path.exists() for line in read_lines(path)]
    return [[row[column].split() for row in rows] for column in range(3)]


def encoder_alone(similarities: Similarities, source: list[list[str]], settings: AlignSettings) -> Ragged:
    """The rule that joins the two, without the HMM's share."""
    picks: tuple[list[np.ndarray], list[np.ndarray]] = [], []
    for cells, words in zip(similarities.cells.rows(), source, strict=True):
        logits = SHARPNESS * cells.astype(float).reshape(len(words), -1)
        scores = np.sqrt(softmax(logits, 0) * softmax(logits, 1))
        for side, axis in zip(picks, (1, 0), strict=True):
            side.append(np.where(scores.max(axis) > LEAST_JOINED, scores.argmax(axis), -1))
    return symmetrize(Ragged.from_rows(picks[0]), Ragged.from_rows(picks[1]), settings.symmetrization)


def main(
    files: Annotated[list[Path], typer.Argument(help="Named as PAIR.SPLIT.tsv.gz.")],
    encoder: Annotated[str, typer.Option(help="A Hugging Face encoder.")] = ENCODER,
) -> None:
    settings = AlignSettings(encoder=encoder)
    print("| pairs | HMM | encoder | both |\n|---|---|---|---|")
    for file in files:
        pair, _, ending = file.name.split(".", 2)
        source, target, links = read_columns(file)
        gold = links_from_rows([tuple(map(int, link.split("-"))) for link in row] for row in links)
        texts = read_columns(*sorted({file, *(file.with_name(f"{pair}.{part}.{ending}") for part in ("train", "dev"))}))
        aligner = Aligner.learn(texts[0], texts[1], settings.without_encoder)
        similarities = compare_words(source, target, settings, sample=False)
        joiner = Joiner(aligner, Corpus(map(Sentence, source), target), similarities, "cpu")
        found = (
            links_from_rows(aligner.link(*words).tolist() for words in zip(source, target, strict=True)),
            encoder_alone(similarities, source, settings),
            joiner.links(range(len(source))),
        )
        print(f"| {pair} |", *(f"{alignment_error(each, gold, gold)['aer']:.1f} |" for each in found), flush=True)


if __name__ == "__main__":
    typer.run(main)
