"""Which stages one system needs, and how they depend on each other. Nothing is built until a folder is asked for."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal

from neureo.experiment import components, decoding, preparation
from neureo.experiment.decoding import Weights
from neureo.experiment.settings import AnnotatedCorpus, Hardware, SystemSettings
from neureo.experiment.stages import Stage, Store
from neureo.experiment.waw_job import waw_model
from neureo.model.settings import ModelSpec
from neureo.waw.settings import PreorderSettings

Split = Literal["dev", "test"]


class DataPlan:
    """A system's corpora, from its files up to tagged and aligned text."""

    def __init__(self, store: Store, settings: SystemSettings, encoding: str | None) -> None:
        self._stage, self._settings, self._encoding = store.stage, settings, encoding
        self._data = data = settings.data
        self.train_files = [self._read(corpus) for corpus in data.train]
        self.monolingual = [store.stage(preparation.read_text, file, encoding) for file in data.monolingual]
        self.pairs: dict[Split, list[Stage]] = {  # one for each reference
            "dev": list(map(self._read, data.dev.references)) if data.dev else [self._held_out("dev")],
            "test": list(map(self._read, data.test.references)) if data.test else [],
        }
        self.text = store.stage(
            preparation.training_text,
            self.train_files if data.dev else [self._held_out("train")],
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
    def aligned(self) -> Stage:
        return self.text if self._keeps_links(self._data.train[0]) else self.realigned(self.text)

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
        return self._stage(preparation.aligned, text, self._settings.align)

    def held_out(self, split: Split, reference: int = 0) -> Stage:
        return self._stage(preparation.held_out_text, self.pairs[split][reference], self.text, self._data.tokenized)

    def linked(self, split: Split, reference: int = 0) -> Stage:
        files, text = getattr(self._data, split), self.held_out(split, reference)
        if self._keeps_links(files.references[reference] if files else self._data.train[0]):
            return text
        return self._stage(preparation.held_out_links, text, self.realigned(self.text))

    def references(self, split: Split) -> Stage:
        return self._stage(preparation.references, self.pairs[split], self.text, self._data.tokenized)

    def _keeps_links(self, files: AnnotatedCorpus) -> bool:
        return files.links is not None and not (self._settings.source_text.split or self._settings.target_text.split)

    def _read(self, files: AnnotatedCorpus) -> Stage:
        return self._stage(preparation.read_pairs, files, self._settings.language_codes, self._encoding)

    def _held_out(self, part: str) -> Stage:
        return self._stage(preparation.hold_out, self.train_files, self._data.dev_size, self._settings.seed, part)


class SystemPlan:
    def __init__(self, store: Store, settings: SystemSettings, hardware: Hardware, encoding: str | None) -> None:
        self.settings, self.data = settings, DataPlan(store, settings, encoding)
        self._stage, self._hardware = store.stage, hardware

    @cached_property
    def spec(self) -> ModelSpec:
        settings = self.settings
        if settings.task != "translate":
            return ModelSpec(preorder=settings.preorder or PreorderSettings())
        return ModelSpec(
            search=settings.search,
            orientation=settings.phrases.orientation,
            waw_feature=settings.waw_feature,
            preorder=settings.preorder,
            rewrite=settings.rewrite,
        )

    @cached_property
    def parts(self) -> dict[str, Stage]:
        settings, data = self.settings, self.data
        if settings.task != "translate":
            return {"text": data.text, "waw": self._waw()}
        parts = {"text": data.text}
        if settings.preorder or (settings.lattice and settings.lattice.needs_waw):
            parts["waw"] = self._waw()
        if settings.waw_feature or settings.search.early_pruning:
            is_rearranged = settings.preorder or settings.rewrite
            parts["preordered_waw" if is_rearranged else "waw"] = self._waw(self._rearranged)
        if settings.lattice and settings.lattice.input == "lattice":
            parts["lattice"] = self._builder()
        if "lattice" in parts or settings.data.train[0].has_tags:
            parts["tagger"] = self._stage(components.tagger, data.tagged)
        return parts | {
            "table": self._stage(components.phrase_table, self._phrase_text(), settings.phrases),
            "lm": self._stage(
                components.language_model, data.text, data.monolingual, settings.data.tokenized, settings.lm
            ),
        }

    def tuned(self, initial: Weights) -> Stage:
        data, oracle = self.data, self._oracle()
        dev = data.linked("dev") if oracle else data.held_out("dev")
        arguments = (data.references("dev"), data.guess_tags, oracle, self.settings.tune, self.settings.seed)
        return self._stage(decoding.tuned, self._model(initial), dev, *arguments, self._hardware, on_every_rank=True)

    def output(self, split: Split, weights: Weights) -> Stage:
        inputs = (self._model(weights), self.data.linked(split), self.data.guess_tags)
        if self.settings.task == "preorder":
            return self._stage(decoding.put_in_order, *inputs, self._hardware, on_every_rank=True)
        options = (self._oracle(), self.settings.data.tokenized, self._hardware)
        return self._stage(decoding.translated, *inputs, *options, on_every_rank=True)

    def ranking(self, split: Split, waw: Stage | None) -> Stage:
        return self._stage(decoding.ranking, waw, self.data.linked(split), self.data.guess_tags, self._hardware)

    def _model(self, weights: Weights) -> Stage:
        return self._stage(decoding.model, self.spec, self.parts, weights)

    def _waw(self, arrange: Callable[[Stage], Stage] = lambda text: text) -> Stage:
        corpora = arrange(self.data.tagged), arrange(self.data.linked("dev"))
        return self._stage(
            waw_model, *corpora, self.settings.waw, self.settings.seed, on_every_rank=True, resumable=True
        )

    def _rearranged(self, text: Stage) -> Stage:
        """Text in the order in which the decoder gets it."""
        if self.settings.rewrite:
            return self._stage(components.rewritten, text, sorted(set(self.settings.rewrite)))
        if self.settings.preorder:
            return self._stage(components.preordered, text, self._waw(), self.settings.preorder, self._hardware)
        return text

    def _phrase_text(self) -> Stage:
        settings, data = self.settings, self.data
        if settings.lattice and (method := settings.lattice.for_training):
            realign = settings.align if settings.realign else None
            return self._stage(components.lattice_text, data.tagged, method, realign)
        if settings.realign and (settings.preorder or settings.rewrite):
            return data.realigned(self._rearranged(data.text))
        return self._rearranged(data.aligned)

    def _builder(self) -> Stage:
        return self._stage(components.lattice_builder, self.data.tagged, self.settings.lattice)

    def _oracle(self) -> Stage | None:
        return self._builder() if self.settings.lattice and self.settings.lattice.input == "oracle" else None
