"""Which stages make the corpora of one system."""

from typing import Literal

from neureo.align.settings import AlignSettings, LinkKind
from neureo.core.errors import NeureoError
from neureo.data.settings import AnnotatedCorpus
from neureo.data.stages import Stage, Store
from neureo.experiment.settings import Hardware, SystemSettings
from neureo.experiment.stages import alignment, preparation, returning, survey
from neureo.experiment.stages import corpus as reading
from neureo.text.settings import TextSettings

Split = Literal["dev", "test"]
Use = Literal["order", "phrases", "scoring"]


class DataPlan:
    """A system's corpora, from its files up to tagged and aligned text."""

    def __init__(self, store: Store, settings: SystemSettings, encoding: str | None, hardware: Hardware) -> None:
        self._hardware = hardware
        self._stage, self._settings, self._encoding = store.stage, settings, encoding
        self._data = data = settings.data
        self._check_links()
        self.train_files = [self._read(corpus) for corpus in data.train]
        self.train_pairs = store.stage(reading.joined, self.train_files) if data.train[1:] else self.train_files[0]
        self.monolingual = [store.stage(reading.read_text, file, encoding) for file in data.monolingual]
        self.pairs: dict[Split, list[Stage]] = {  # one for each reference
            "dev": list(map(self._read, data.dev.references)) if data.dev else [self._held_out()],
            "test": list(map(self._read, data.test.references)) if data.test else [],
        }
        self.text = store.stage(
            preparation.training_text,
            self.train_pairs,
            None if data.dev else self._held_out(),
            settings.language_codes,
            (settings.source_text, settings.target_text),
            data.tokenized,
            settings.clean,
        )

    @property
    def files(self) -> list[Stage]:
        """The stages that read and check all that the user gave."""
        return [*self.train_files, *self.monolingual, *self.pairs["dev"], *self.pairs["test"]]

    @property
    def survey(self) -> Stage:
        return self._stage(survey.word_survey, self.train_pairs, self.pairs["dev"][0], self._data.dev is None)

    def selection_gain(self, share: float) -> Stage:
        return self._stage(survey.selection_gain, self.train_pairs, self.pairs["dev"][0], share)

    @property
    def hmm(self) -> Stage:
        """The training text with the HMM's links, and the aligner."""
        return self._own_links(self.text, self.text, self._aligner("hmm"))

    @property
    def encoder_agreement(self) -> Stage:
        return self._stage(survey.encoder_agreement, self.hmm, self._settings.align.encoder_alone, self._hardware)

    @property
    def aligned(self) -> Stage:
        """The training text with the links for order."""
        return self._training_links("order")

    @property
    def aligned_for_phrases(self) -> Stage:
        return self._training_links("phrases")

    @property
    def returned(self) -> tuple[Stage, Stage]:
        """The held-out pairs that may go back into the model: as they were given, and in its words."""
        withheld = self.pairs["dev"][0]
        if not self._data.dev:
            withheld = self._stage(returning.withheld_pairs, self.train_pairs, withheld)
        withheld = self._stage(preparation.matching_pairs, withheld, self.text)
        return withheld, self._stage(preparation.held_out_text, withheld, self.text, self._data.tokenized)

    @property
    def whole(self) -> Stage:
        """The aligned training text together with the dev set."""
        linked = self._with_links(self.returned[1], self._files("dev"), "phrases")
        return self._stage(returning.whole_text, self.aligned_for_phrases, linked, self._settings.clean)

    @property
    def tagged(self) -> Stage:
        if self._data.train[0].has_tags:
            return self.aligned
        return self._stage(preparation.word_classes, self.aligned, self._settings.seed)

    @property
    def guess_tags(self) -> bool:
        """Real tags mean nothing to a model that has learned from induced classes."""
        return self._settings.guess_tags or not self._data.train[0].has_tags

    def realigned(self, text: Stage) -> Stage:
        """Reordered training text, aligned again."""
        return self._own_links(text, text, self._aligner(self._kind("phrases", given=False)))

    def target_words(self, text: Stage) -> Stage:
        """Monolingual text in the words of the training text."""
        return self._stage(preparation.monolingual_text, text, self.text, self._data.tokenized)

    def usable_pairs(self, split: Split) -> list[Stage]:
        """A held-out dev set loses the pairs that come from damaged passages."""
        if split == "test" or self._data.dev:
            return self.pairs[split]
        return [self._stage(preparation.matching_pairs, self._held_out(), self.text)]

    def held_out(self, split: Split, reference: int = 0) -> Stage:
        pairs = self.usable_pairs(split)[reference]
        return self._stage(preparation.held_out_text, pairs, self.text, self._data.tokenized)

    def linked(self, split: Split, reference: int = 0, use: Use = "scoring") -> Stage:
        return self._with_links(self.held_out(split, reference), self._files(split, reference), use)

    def references(self, split: Split) -> Stage:
        return self._stage(preparation.references, self.usable_pairs(split), self.text, self._data.tokenized)

    def _files(self, split: Split, reference: int = 0) -> AnnotatedCorpus:
        given = getattr(self._data, split)
        return given.references[reference] if given else self._data.train[0]

    def _training_links(self, use: Use) -> Stage:
        return self._with_links(self.text, self._data.train[0], use)

    def _with_links(self, text: Stage, files: AnnotatedCorpus, use: Use) -> Stage:
        kind = self._kind(use, self._keeps_links(files))
        return text if kind == "given" else self._own_links(text, self.text, self._aligner(kind))

    def _kind(self, use: Use, given: bool) -> LinkKind:
        """The chosen links, or else the best that this text can have."""
        chosen: LinkKind | None = getattr(self._settings.links, use)
        if chosen and (given or chosen != "given"):
            return chosen
        return "encoder" if self._settings.align.encoder else "given" if given else "hmm"

    def _aligner(self, kind: LinkKind) -> AlignSettings:
        return self._settings.align if kind == "encoder" else self._settings.align.without_encoder

    def _own_links(self, text: Stage, training: Stage, settings: AlignSettings) -> Stage:
        """The HMM's training and the encoder's reading are stages of their own, so that neither repeats the other."""
        trained = self._stage(alignment.aligned, training, settings.without_encoder)
        if not settings.encoder and text == training:
            return trained
        similarities = None
        if settings.encoder:
            arguments = (text, settings.encoder_alone, text == training, self._hardware)
            similarities = self._stage(alignment.word_similarities, *arguments, on_every_rank=True)
        return self._stage(alignment.linked, text, trained, similarities, self._hardware)

    def _check_links(self) -> None:
        judged = [corpus for split in (self._data.dev, self._data.test) if split for corpus in split.references]
        for use, kind in self._settings.links:
            if kind == "encoder" and not self._settings.align.encoder:
                raise NeureoError(f"`links.{use}: encoder` needs an encoder. Name one as `align.encoder`.")
            corpora = (judged if use == "scoring" else None) or self._data.train
            if kind == "given" and not any(map(self._keeps_links, corpora)):
                raise NeureoError(
                    f"`links.{use}: given` needs a file of `links` in `data`, and words that are not split further. "
                    "Give one, or choose hmm or encoder."
                )

    def _keeps_links(self, files: AnnotatedCorpus) -> bool:
        return files.links is not None and not (self._settings.source_text.split or self._settings.target_text.split)

    def _read(self, files: AnnotatedCorpus) -> Stage:
        arguments = files, self._settings.language_codes, self._encoding, self._data.tokenized
        return self._stage(reading.read_pairs, *arguments)

    def _held_out(self) -> Stage:
        """How words are split does not change the dev set, so that systems which differ in that can be compared."""
        sides = self._settings.source_text, self._settings.target_text
        tokenizers = (side.tokenizer.replace("sentencepiece", "auto") for side in sides)
        whole_words = tuple(TextSettings(tokenizer=tokenizer, casing="keep") for tokenizer in tokenizers)
        raw_sides = None if self._data.tokenized else whole_words
        return self._stage(reading.hold_out, self.train_pairs, self._data.dev_size, self._settings.seed, raw_sides)
