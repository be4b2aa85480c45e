"""The settings of an experiment: its data, and one system's way from that data to a model."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from neureo.align.settings import AlignSettings, LinkSettings
from neureo.core.settings import Settings
from neureo.data.settings import AnnotatedCorpus
from neureo.features.registry import FeatureSettings
from neureo.lattice.settings import LatticeSettings
from neureo.lm.settings import LmSettings
from neureo.phrases.settings import PhraseSettings
from neureo.search.settings import SearchSettings
from neureo.text.languages import language_of
from neureo.text.settings import CleanSettings, RewriteRule, TextSettings
from neureo.tuning.settings import TuneSettings
from neureo.waw.settings import PreorderSettings, WawSettings

_ONE_OR_MORE = BeforeValidator(
    lambda value: value if isinstance(value, list | tuple) else [] if value is None else [value]
)


class HeldOutCorpus(Settings):
    """A dev or test set."""

    source: Path | None = Field(None, description="The source side, as text or CoNLL-U.")
    target: Annotated[tuple[Path, ...], _ONE_OR_MORE] = Field((), description="One reference, or a list of them.")
    file: Path | None = Field(None, description="Instead of those two, one TSV, JSON Lines or TMX file.")
    links: Annotated[tuple[Path, ...], _ONE_OR_MORE] = Field(
        (), description="Word alignments to each reference. Without them the aligner runs."
    )
    tags: Path | None = Field(None, description="One tag per source token.")
    chunks: Path | None = Field(None, description="One BIO chunk label per source token.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.source is None) != (not self.target) or (self.source is None) == (self.file is None):
            raise ValueError("Give either `source` and `target`, or `file`")
        if self.links and len(self.links) != max(len(self.target), 1):
            raise ValueError("Give one file of links for each reference, or none")
        return self

    @property
    def references(self) -> list[AnnotatedCorpus]:
        """The source paired with each reference."""
        targets = self.target or (None,)
        return [
            AnnotatedCorpus.model_validate(dict(self) | {"target": target, "links": links})
            for target, links in zip(targets, self.links or [None] * len(targets), strict=True)
        ]


class DataSettings(Settings):
    train: Annotated[tuple[AnnotatedCorpus, ...], _ONE_OR_MORE] = Field(
        min_length=1, description="One corpus or a list. A source named `*.conllu` or `*.conll` brings tags and trees."
    )
    dev: HeldOutCorpus | None = Field(None, description="For tuning and all choices. Unset: held out from `train`.")
    dev_size: int = Field(1000, ge=1, description="The pairs to hold out; never more than a tenth of the corpus.")
    learn_dev: bool | None = Field(
        None,
        description="Whether `neureo train` adds the dev set to the count models after tuning. "
        "Unset: only a held-out one, if it is 2% of all pairs or more. `neureo run` never does.",
    )
    test: HeldOutCorpus | None = Field(None, description="For reporting only. `neureo run` needs it.")
    monolingual: Annotated[tuple[Path, ...], _ONE_OR_MORE] = Field(
        (), description="More target text for the language model."
    )
    tokenized: bool = Field(True, description="False for raw text, which is tokenised, truecased and scored as raw.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({corpus.annotation for corpus in self.train}) > 1:
            raise ValueError("Give every training corpus the same kinds of annotation: links, tags, chunks, trees")
        if not self.tokenized and any(any(corpus.annotation) for corpus in self.corpora):
            raise ValueError("Links, tags, chunks and trees belong to tokens, so they need `data.tokenized=true`")
        return self

    @property
    def corpora(self) -> list[AnnotatedCorpus]:
        held_out = [corpus for split in (self.dev, self.test) if split for corpus in split.references]
        return [*self.train, *held_out]


class ExtraLmSettings(LmSettings):
    text: Annotated[tuple[Path, ...], _ONE_OR_MORE] = Field(
        (), description="One file or a list. Unset: the target side of the training text."
    )
    like_dev: float | None = Field(
        None, gt=0, lt=1, description="Learn only from this share of the sentences: those most like dev's references."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.text and self.like_dev is None:
            raise ValueError("Give `text`, `like_dev` or both")
        return self


class LanguageSettings(Settings):
    source: str | None = Field(None, description="A code such as `de`. Unset: the ending of the first source file.")
    target: str | None = Field(None, description="Likewise.")


class SystemSettings(Settings):
    """Everything that a system may override."""

    task: Literal["translate", "preorder", "rank"] = Field(
        "translate", description="Translate; only put the source in target order; or only evaluate the WaW model."
    )
    seed: int = Field(1, ge=0, lt=2**32, description="The seed of every random choice.")
    seeds: Annotated[tuple[Annotated[int, Field(ge=0, lt=2**32)], ...], _ONE_OR_MORE] = Field(
        (), description="Tune and test once with each of these seeds. The first's model is kept."
    )
    repeat_training: bool = Field(False, description="Also train the networks anew with each of `seeds`.")
    waw_feature: bool = Field(False, description="Give the decoder the WaW score as a feature.")
    rewrite: Annotated[tuple[RewriteRule, ...], _ONE_OR_MORE] = Field(
        (), description="Rules that rewrite English trees before training and decoding: np, pp, the, vp."
    )
    realign: bool = Field(
        False, description="Align the training text again after reordering it, not just permute its alignment."
    )
    guess_tags: bool = Field(False, description="Decode dev and test without their tags, as plain text would be.")
    weights: dict[str, Annotated[tuple[float, ...], _ONE_OR_MORE]] = Field(
        {}, description="Weights by feature name, where tuning starts. They override those of `weights_from`."
    )
    weights_from: str | None = Field(None, description="Start from the tuned weights of this earlier system.")
    grid: dict[str, Any] = Field(
        {}, description="Lists of values by setting. Every combination is scored on dev, and the best is kept."
    )
    grid_tuning: Literal["all", "best"] = Field(
        "all", description="Tune every point of the grid, or compare them untuned and tune only the best."
    )
    languages: LanguageSettings = Field(LanguageSettings(), description="The two languages.")
    data: DataSettings = Field(description="The corpora.")
    clean: CleanSettings = Field(CleanSettings(), description="Which training pairs are dropped.")
    source_text: TextSettings = Field(TextSettings(), description="How source text becomes words.")
    target_text: TextSettings = Field(TextSettings(), description="How target text becomes words, and back.")
    align: AlignSettings = Field(AlignSettings(), description="The word aligner.")
    links: LinkSettings = Field(LinkSettings(), description="Which word alignment serves which purpose.")
    phrases: PhraseSettings = Field(PhraseSettings(), description="The phrase and orientation tables.")
    lm: LmSettings = Field(LmSettings(), description="The language model.")
    language_models: Annotated[tuple[ExtraLmSettings, ...], _ONE_OR_MORE] = Field(
        (), description="More language models, each of its own target text and with its own weight: `LM1` and so on."
    )
    features: FeatureSettings = Field(
        FeatureSettings(), description="More features. `{}` turns one on; a user's own has any other name."
    )
    waw: WawSettings = Field(WawSettings(), description="The WaW model. It is trained only if something uses it.")
    preorder: PreorderSettings | None = Field(
        None, description="Preorder the source before training and decoding; `{}` takes the defaults."
    )
    lattice: LatticeSettings | None = Field(None, description="Decode a reordering lattice.")
    search: SearchSettings = Field(SearchSettings(), description="The decoder.")
    tune: TuneSettings | None = Field(TuneSettings(), description="Tuning; `null` keeps the initial weights.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum([self.preorder is not None, self.lattice is not None, bool(self.rewrite)]) > 1:
            raise ValueError("Choose one of `preorder`, `lattice` and `rewrite`")
        if self.task != "translate" and (self.lattice or self.rewrite):
            raise ValueError("`lattice` and `rewrite` need `task: translate`")
        if self.task == "translate" and self.features.need_waw not in (None, self.waw.model):
            raise ValueError(f"One of `features` shares the WaW encoder. Set `waw.model: {self.features.need_waw}`")
        if self.repeat_training and not self.seeds:
            raise ValueError("`repeat_training` trains once for each of `seeds`. Give some, such as [1, 2, 3]")
        if len(set(self.seeds)) < len(self.seeds):
            raise ValueError("Give each of `seeds` once")
        needs_trees = self.rewrite or (self.lattice and self.lattice.method == "subjects")
        if needs_trees and (self.source_text.split or not all(corpus.has_trees for corpus in self.data.corpora)):
            raise ValueError("Rewriting and subject lattices need every source as a *.conllu file, unsplit")
        if self.lattice and self.lattice.method == "verb-chunks" and not self.data.train[0].has_tags:
            raise ValueError("Verb chunks need tags. Give `data.train.tags`, or the source as a *.conllu file")
        return self

    @property
    def language_codes(self) -> tuple[str | None, str | None]:
        first = self.data.train[0]
        return (
            self.languages.source or (language_of(first.source) if first.source else None),
            self.languages.target or (language_of(first.target) if first.target else None),
        )


class ExperimentSettings(SystemSettings):
    """A config file: the base of all systems, and what belongs to the run as a whole."""

    systems: dict[str, dict[str, Any] | None] = Field(
        {}, description="Each system's overrides of the base, by name. Unset: one system, `baseline`."
    )
    baseline: str | None = Field(None, description="Significance is tested against this system. Unset: the first.")
    subsets: Annotated[tuple[str, ...], _ONE_OR_MORE] = Field(
        (), description="Conditions on test sentences, each scored apart: `verb-before-subject`, `length:30-`, `tag:X`."
    )


class Hardware(Settings):
    """Where to work. It is no part of a config, and neither threads nor memory change a result."""

    device: str | None = None
    threads: int | None = Field(None, exclude=True)
    memory: int | str | None = Field(None, exclude=True)
