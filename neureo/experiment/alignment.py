"""The stages that link the words of a corpus."""

from dataclasses import replace
from pathlib import Path

from neureo.align.aligner import Aligner, train_aligner
from neureo.align.settings import AlignSettings
from neureo.align.similarities import Similarities, compare_words
from neureo.console import status
from neureo.corpus.corpus import Corpus
from neureo.experiment.settings import Hardware
from neureo.resources import default_threads
from neureo.search.hardware import choose_device

_ALIGNER, _SIMILARITIES = "aligner", "similarities"


def aligned(out: Path, text: Path, settings: AlignSettings, hardware: Hardware) -> None:
    """The corpus with the HMM's links, and the aligner that made them."""
    status("Aligning the training text")
    corpus = Corpus.load(text)
    aligner, links = train_aligner(corpus.words, corpus.target, settings, threads=hardware.threads or default_threads())
    aligner.save(out / _ALIGNER)
    replace(corpus, links=links).save(out)


def word_similarities(
    out: Path, text: Path, settings: AlignSettings, sample: bool, hardware: Hardware, work: Path
) -> None:
    corpus = Corpus.load(text)
    status(f"Comparing the words of {len(corpus):,} pairs with {settings.encoder}")
    device = choose_device(hardware.device)
    compare_words(corpus.words, corpus.target, settings, sample, device, work, shared=True).save(out / _SIMILARITIES)


def linked(out: Path, text: Path, trained: Path, similarities: Path | None, hardware: Hardware) -> None:
    """The corpus with the links of a trained HMM, alone or joined with an encoder's similarities."""
    corpus, aligner = Corpus.load(text), Aligner.load(trained / _ALIGNER)
    compared = Similarities.load(similarities / _SIMILARITIES) if similarities else None
    device = choose_device(hardware.device) if similarities else "cpu"
    links = aligner.align(corpus.words, corpus.target, compared, device, hardware.threads or default_threads())
    replace(corpus, links=links).save(out)
