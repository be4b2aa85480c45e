"""The stages that align a corpus, and build its count models."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from neureo.align.settings import AlignSettings
from neureo.align.shards import ALIGNER, joined_links, learned_aligner, stored_links
from neureo.align.similarities import compare_words
from neureo.core.console import status
from neureo.core.storage import link_or_copy
from neureo.data.corpus import Corpus
from neureo.data.layers import Layer
from neureo.experiment.settings import Hardware
from neureo.experiment.stages.corpus import TEXT
from neureo.features.kinds import Training
from neureo.features.registry import FeatureSpec, fit_feature
from neureo.lattice.builder import builder_for
from neureo.lattice.settings import LatticeSettings
from neureo.lm.counting import learn_tagger
from neureo.lm.selection import most_like
from neureo.lm.settings import Compression, LmSettings
from neureo.lm.training import estimate_to_table
from neureo.phrases.build import write_table
from neureo.phrases.settings import PhraseSettings
from neureo.search.hardware import choose_device
from neureo.translator.settings import ModelParts

_SIMILARITIES = "similarities"

PART = "part"  # the file or folder, in a stage, that goes into the model
LM, FEATURE = "lm", "feature:"  # how the names of those parts begin


def aligned(out: Path, text: Path, settings: AlignSettings, work: Path) -> None:
    """Train the HMM aligner, and store it with the corpus that it has aligned."""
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
    """Align a corpus with a trained HMM, alone or joined with an encoder's similarities."""
    corpus = Corpus.load(text)
    if similarities is None:
        links = stored_links(trained / ALIGNER, corpus, work)
    else:
        device = partial(choose_device, hardware.device)
        links = joined_links(trained / ALIGNER, corpus, similarities / _SIMILARITIES, device, work)
    replace(corpus, links=links).save(out)


def model_parts(parts: Mapping[str, Path]) -> ModelParts:
    """Find a model's files. `parts` has the stage of the training text, and one for each other part."""
    files = {name: folder / PART for name, folder in parts.items() if name != "text"}
    lms, features = ([files.pop(name) for name in parts if name.startswith(kind)] for kind in (LM, FEATURE))
    texts = {side: parts["text"] / side for side in ("source_text", "target_text")}
    return ModelParts(language_models=lms, features=features, **files, **texts)


def phrase_table(out: Path, training: Path, settings: PhraseSettings, work: Path) -> None:
    status("Building the phrase table")
    write_table(out / PART, Corpus.load(training), settings, work)


def language_model(
    out: Path,
    training: Path | None,
    monolingual: Sequence[Path],
    settings: LmSettings,
    like: tuple[Path, float] | None,
    work: Path,
) -> None:
    """Estimate a language model. `like` is a dev set, and the share of each text to keep for being most like it."""
    status("Estimating the language model")
    texts = [Corpus.load(training).target] if training else []
    texts += [Layer.load(folder, TEXT) for folder in monolingual]
    if like:
        texts = [most_like(text, Corpus.load(like[0]).target, like[1]) for text in texts]
    prune, bits = settings.chosen_for(sum(text.token_count for text in texts))
    estimate_to_table(texts, settings.order, prune, bits, out / PART, work)


def feature(
    out: Path, training: Path, name: str, spec: FeatureSpec, seed: int, compression: Compression, work: Path
) -> None:
    status(f"Training the feature {name}")
    corpus = Corpus.load(training)
    fit_feature(
        name, spec, Training(corpus.source, corpus.target, corpus.known_links, seed, compression, work), out / PART
    )


def tagger(out: Path, training: Path) -> None:
    learn_tagger(Corpus.load(training).source).save(out / PART)


def lattice_builder(out: Path, training: Path, settings: LatticeSettings) -> None:
    builder_for(Corpus.load(training), settings).save(out / PART)
