"""The stages that learn the parts of a model."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from neureo.core.console import status
from neureo.data.corpus import Corpus
from neureo.data.layers import Layer
from neureo.experiment.stages.corpus import TEXT
from neureo.features.kinds import Training
from neureo.features.registry import FeatureSpec, fit_feature
from neureo.lattice.settings import LatticeSettings
from neureo.lattice.training import builder_for
from neureo.lm.layers import learn_tagger
from neureo.lm.selection import most_like
from neureo.lm.settings import Compression, LmSettings
from neureo.lm.training import estimate_to_table
from neureo.phrases.build import write_table
from neureo.phrases.settings import PhraseSettings
from neureo.translator.settings import ModelParts

PART = "part"  # the file or folder, in a stage, that goes into the model
LM, FEATURE = "lm", "feature:"  # how the names of those parts begin


def model_parts(parts: Mapping[str, Path]) -> ModelParts:
    """`parts` has the stage of the training text, and one for each other part that the model has."""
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
    """`like` is a dev set, and the share of each text that is kept for being most like it."""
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
