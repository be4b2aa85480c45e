"""The stages that link the words of a corpus."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from neureo.align.settings import AlignSettings
from neureo.align.shards import ALIGNER, joined_links, learned_aligner, stored_links
from neureo.align.similarities import compare_words
from neureo.core.console import status
from neureo.core.storage import link_or_copy
from neureo.data.corpus import Corpus
from neureo.experiment.settings import Hardware
from neureo.search.hardware import choose_device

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
        device = partial(choose_device, hardware.device)
        links = joined_links(trained / ALIGNER, corpus, similarities / _SIMILARITIES, device, work)
    replace(corpus, links=links).save(out)
