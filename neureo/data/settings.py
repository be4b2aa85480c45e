"""The settings that name the files of a corpus and its annotation."""

from pathlib import Path

from pydantic import Field

from neureo.text.settings import CorpusSettings


class AnnotatedCorpus(CorpusSettings):
    links: Path | None = Field(
        None, description="Word alignments, source first, from 0. Without them the aligner runs."
    )
    tags: Path | None = Field(None, description="One tag per source token. Without tags, word classes are induced.")
    chunks: Path | None = Field(None, description="One BIO chunk label per source token.")

    @property
    def has_trees(self) -> bool:
        return self.source is not None and any(suffix.lower().startswith(".conll") for suffix in self.source.suffixes)

    @property
    def has_tags(self) -> bool:
        return self.has_trees or self.tags is not None

    @property
    def annotation(self) -> tuple[bool, ...]:
        return self.links is not None, self.has_tags, self.chunks is not None, self.has_trees
