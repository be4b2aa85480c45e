"""The stages that learn the parts of a model, or reorder the text that they are learned from."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from neureo.align.settings import AlignSettings
from neureo.console import status
from neureo.corpus.corpus import Corpus, save_joined
from neureo.corpus.layer import Layer
from neureo.corpus.links import permute_source
from neureo.corpus.sentences import Sentences
from neureo.experiment.alignment import fresh_links
from neureo.experiment.reading import TEXT
from neureo.experiment.settings import Hardware
from neureo.features.kinds import Training
from neureo.features.registry import FeatureSpec, fit_feature
from neureo.lattice.builder import learn_builder
from neureo.lattice.settings import LatticeSettings
from neureo.lattice.training import phrase_corpus, rewritten_links
from neureo.lm.layers import learn_tagger
from neureo.lm.selection import most_like
from neureo.lm.settings import Compression, LmSettings
from neureo.lm.text import estimate_to_table
from neureo.model.settings import ModelParts
from neureo.phrases.build import write_table
from neureo.phrases.settings import PhraseSettings
from neureo.text.rewrite.rules import rewrite
from neureo.text.rewrite.settings import RewriteRule
from neureo.text.sentence import Sentence
from neureo.waw.loading import load_waw
from neureo.waw.preorder import preorder
from neureo.waw.settings import PreorderSettings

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
    corpus = Corpus.load(training)
    learn_builder(settings, corpus.source, corpus.known_links).save(out / PART)


def lattice_text(
    out: Path, training: Path, settings: LatticeSettings, realign: AlignSettings | None, hardware: Hardware
) -> None:
    """The text that a lattice method takes its phrases from."""
    align = None if realign is None else partial(fresh_links, realign, hardware)
    status(f"Reordering the training text for {settings.method}")
    corpus = Corpus.load(training)
    source, target, links = phrase_corpus(settings, corpus.source, corpus.target, corpus.known_links, align)
    Corpus(list(map(Sentence, source)), target, links).save(out)


def preordered(out: Path, training: Path, waw: Path, settings: PreorderSettings, hardware: Hardware) -> None:
    status("Preordering the training text")
    model = load_waw(waw / PART, hardware.device)

    def in_order(part: Corpus) -> Corpus:
        orders = preorder(model, part.source, settings)
        source = (sentence.permuted(order.tolist()) for sentence, order in zip(part.source, orders, strict=True))
        return replace(part, source=Sentences.of(source), links=part.links and permute_source(part.links, orders))

    save_joined(out, map(in_order, Corpus.load(training).parts()))


def rewritten(out: Path, text: Path, rules: Sequence[RewriteRule]) -> None:
    def in_order(part: Corpus) -> Corpus:
        source, positions = zip(*(rewrite(sentence, rules) for sentence in part.source), strict=True)
        return replace(part, source=Sentences.of(source), links=part.links and rewritten_links(part.links, positions))

    save_joined(out, map(in_order, Corpus.load(text).parts()))
