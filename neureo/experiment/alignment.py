"""The stages that link the words of a corpus."""

from dataclasses import replace
from pathlib import Path

from neureo.align.aligner import Aligner, train_aligner
from neureo.align.settings import AlignSettings
from neureo.align.shards import ALIGNER, learned_aligner, stored_links
from neureo.align.similarities import Similarities, compare_words
from neureo.align.words import Text
from neureo.console import status
from neureo.corpus.corpus import Corpus
from neureo.experiment.settings import Hardware
from neureo.ragged import Ragged
from neureo.search.hardware import choose_device
from neureo.storage import link_or_copy

_SIMILARITIES = "similarities"


def aligned(out: Path, text: Path, settings: AlignSettings, work: Path) -> None:
    """The corpus with the HMM's links, and the aligner that made them."""
    status("Aligning the training text")
    corpus = Corpus.load(text)
    aligner = learned_aligner(corpus, settings, work)
    replace(corpus, links=stored_links(aligner, corpus, work)).save(out)
    link_or_copy(aligner, out / ALIGNER)


def word_similarities(
    out: Path, text: Path, settings: AlignSettings, sample: bool, hardware: Hardware, work: Path
) -> None:
    corpus = Corpus.load(text)
    status(f"Comparing the words of {len(corpus):,} pairs with {settings.encoder}")
    device = choose_device(hardware.device)
    compare_words(corpus.words, corpus.target, settings, sample, device, work, shared=True).save(out / _SIMILARITIES)


def linked(out: Path, text: Path, trained: Path, similarities: Path | None, hardware: Hardware, work: Path) -> None:
    """The corpus with the links of a trained HMM, alone or joined with an encoder's similarities."""
    corpus = Corpus.load(text)
    if similarities is None:
        links = stored_links(trained / ALIGNER, corpus, work)
    else:
        aligner, compared = Aligner.load(trained / ALIGNER), Similarities.load(similarities / _SIMILARITIES)
        links = aligner.align(corpus.words, corpus.target, compared, choose_device(hardware.device))
    replace(corpus, links=links).save(out)


def fresh_links(settings: AlignSettings, hardware: Hardware, source: Text, target: Text) -> Ragged:
    """For a stage that aligns text of its own making."""
    return train_aligner(
        source, target, settings, device=choose_device(hardware.device) if settings.encoder else "cpu"
    )[1]
