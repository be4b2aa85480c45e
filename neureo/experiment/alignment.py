"""The stages that link the words of a corpus."""

from dataclasses import replace
from pathlib import Path

from neureo.align.aligner import Aligner, train_aligner
from neureo.align.settings import AlignSettings
from neureo.console import status
from neureo.experiment.corpus import Corpus


def aligned(out: Path, text: Path, settings: AlignSettings) -> None:
    """The corpus with new links, and the aligner that made them."""
    status("Aligning the training text")
    corpus = Corpus.load(text)
    aligner, links = train_aligner(corpus.words, corpus.target, settings)
    aligner.save(out / "aligner")
    replace(corpus, links=links).save(out)


def held_out_links(out: Path, text: Path, training: Path) -> None:
    corpus = Corpus.load(text)
    replace(corpus, links=Aligner.load(training / "aligner").align(corpus.words, corpus.target)).save(out)
