"""The annotation that a model was trained with, supplied for sentences that lack it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from neureo.core.console import notice
from neureo.core.errors import NeureoError
from neureo.data.sentences import Sentences
from neureo.lm.layers import learn_tagger
from neureo.text.sentence import Sentence
from neureo.text.syntax import OUTSIDE, with_chunks
from neureo.text.tagger import Tagger
from neureo.waw.settings import ALL_TEMPLATES, MIXED_TEMPLATES, TEMPLATE_GROUPS, WawSettings, template_numbers

_TAG_TEMPLATES = {*TEMPLATE_GROUPS["P"], *MIXED_TEMPLATES}
_CHUNK_TEMPLATES = set(TEMPLATE_GROUPS["C"])
_TAGGER_FILE = "tagger.json"


@dataclass(frozen=True)
class Annotator:
    tagger: Tagger | None
    chunks: bool

    @classmethod
    def learn(cls, sentences: Sequence[Sentence], settings: WawSettings) -> "Annotator":
        """Use the annotation that the corpus has and the settings want."""
        present = {name for name, layer in Sentences.of(sentences).layers.items() if layer.token_count}
        has_tags, has_chunks = "tags" in present, "chunks" in present or {"heads", "tags"} <= present
        if settings.has_encoder:
            tags = chunks = settings.encoder.tags
        else:
            wanted = _wanted_templates(settings)
            tags, chunks = bool(wanted - set(TEMPLATE_GROUPS["W"])), bool(wanted & _CHUNK_TEMPLATES)
            has_chunks |= has_tags and settings.templates is not None
        return cls(learn_tagger(sentences) if tags and has_tags else None, chunks and has_chunks)

    def usable_templates(self, settings: WawSettings) -> list[int]:
        usable = _wanted_templates(settings)
        for kind, present, needing in (
            ("tags", self.tagger, _TAG_TEMPLATES),
            ("chunks", self.chunks, _CHUNK_TEMPLATES),
        ):
            if not present and (off := usable & needing):
                notice(f"The corpus has no {kind}, so WaW templates {min(off)} to {max(off)} are off.")
                usable -= off
        if not usable:
            raise NeureoError("No WaW template is left. Give tags for the source text, or add W to `templates`.")
        return sorted(usable)

    def __call__(self, sentence: Sentence) -> Sentence:
        """The sentence with exactly the layers that the model reads."""
        if sentence.tags is None and self.tagger is not None:
            sentence = replace(sentence, tags=self.tagger.tag(sentence.words))
        tags = None if self.tagger is None else sentence.tags
        if not self.chunks:
            return Sentence(sentence.words, tags)
        chunks = with_chunks(sentence).chunks or [OUTSIDE] * len(sentence)
        return Sentence(sentence.words, tags, chunks, sentence.heads)

    def save(self, folder: Path) -> dict[str, bool]:
        """Write the tagger, and return the arguments of `load`."""
        if self.tagger is not None:
            self.tagger.save(folder / _TAGGER_FILE)
        return {"tags": self.tagger is not None, "chunks": self.chunks}

    @classmethod
    def load(cls, folder: Path, tags: bool, chunks: bool) -> "Annotator":
        return cls(Tagger.load(folder / _TAGGER_FILE) if tags else None, chunks)


def _wanted_templates(settings: WawSettings) -> set[int]:
    return set(ALL_TEMPLATES if settings.templates is None else template_numbers(settings.templates))
