"""Which stages make the corpora of one system."""

from typing import Literal

from neureo.experiment import alignment, preparation
from neureo.experiment.settings import AnnotatedCorpus, SystemSettings
from neureo.experiment.stages import Stage, Store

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
        return self._stage(alignment.aligned, text, self._settings.align)

    def held_out(self, split: Split, reference: int = 0) -> Stage:
        return self._stage(preparation.held_out_text, self.pairs[split][reference], self.text, self._data.tokenized)

    def linked(self, split: Split, reference: int = 0) -> Stage:
        files, text = getattr(self._data, split), self.held_out(split, reference)
        if self._keeps_links(files.references[reference] if files else self._data.train[0]):
            return text
        return self._stage(alignment.held_out_links, text, self.realigned(self.text))

    def references(self, split: Split) -> Stage:
        return self._stage(preparation.references, self.pairs[split], self.text, self._data.tokenized)

    def _keeps_links(self, files: AnnotatedCorpus) -> bool:
        return files.links is not None and not (self._settings.source_text.split or self._settings.target_text.split)

    def _read(self, files: AnnotatedCorpus) -> Stage:
        return self._stage(preparation.read_pairs, files, self._settings.language_codes, self._encoding)

    def _held_out(self, part: str) -> Stage:
        return self._stage(preparation.hold_out, self.train_files, self._data.dev_size, self._settings.seed, part)
