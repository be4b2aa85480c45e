"""The settings of corpora, of each side's text pipeline, and of the rewrite rules."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from neureo.core.errors import MAX_SENTENCE_TOKENS
from neureo.core.settings import Settings

RewriteRule = Literal["np", "pp", "the", "vp"]


class CorpusSettings(Settings):
    """One parallel corpus: `source` and `target`, or `file`."""

    source: Path | None = Field(None, description="The source side, one sentence per line.")
    target: Path | None = Field(None, description="The target side, line by line with the source.")
    file: Path | None = Field(
        None, description="Both sides in one TSV, CSV, `source ||| target`, JSON Lines, Parquet, TMX, PO or XLIFF file."
    )
    format: Literal["auto", "tsv", "csv", "bars", "jsonl", "parquet", "tmx", "po", "xliff"] = Field(
        "auto",
        description="The format of `file`; `auto` goes by name, then content. `bars` is `source ||| target`.",
    )
    columns: tuple[int, int] | None = Field(
        None, description="The columns of the source and the target, from 1. Default: by the header, else 1 and 2."
    )
    quoted: bool | None = Field(
        None,
        description="Whether fields are quoted as spreadsheets do it. Default: CSV always, TSV if all of it fits that.",
    )

    @field_validator("source", "target", "file")
    @classmethod
    def _expand_home(cls, path: Path | None) -> Path | None:
        return path and path.expanduser()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.source is None) != (self.target is None) or (self.source is None) == (self.file is None):
            raise ValueError("Give either `source` and `target`, or `file`")
        if self.columns and (min(self.columns) < 1 or self.columns[0] == self.columns[1]):
            raise ValueError("Give two different columns, counting from 1")
        return self

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.source, self.target, self.file) if path is not None]


class CleanSettings(Settings):
    max_length: int = Field(
        100,
        ge=1,
        le=MAX_SENTENCE_TOKENS,
        description="Drop training pairs with more tokens than this on a side. `neureo train` sets 80.",
    )
    max_ratio: float = Field(9.0, ge=1, description="Drop pairs in which one side is over this many times as long.")
    check_pairs: bool = Field(
        True,
        description="Drop pairs that are no translations, as where the sides are shifted, and refuse a corpus of "
        "which little is left.",
    )


class TextSettings(Settings):
    """How one language's text becomes words."""

    tokenizer: Literal["auto", "moses", "sentencepiece", "spaces"] = Field(
        "auto", description="`auto` splits by Moses' rules, and learns SentencePiece for a script without spaces."
    )
    pieces: int = Field(16_000, ge=100, description="The largest vocabulary that SentencePiece may learn.")
    casing: Literal["truecase", "lower", "keep"] = Field(
        "truecase", description="`truecase` gives a sentence's first word its usual case, and restores the capital."
    )
    recase_tokenized: bool = Field(
        False, description="Apply `casing` to tokenised text too, in training and with `--tokenized`."
    )
    normalize_arabic: bool | None = Field(
        None, description="Unify alif, ya and digits, and drop diacritics and tatweel. Default: if the language is ar."
    )
    split: Literal["compounds", "clitics"] | None = Field(
        None, description="Split compounds by word frequencies, or Arabic words into prefix, stem and suffix."
    )
    segmenter: str | None = Field(
        None,
        description="With `split: clitics`, a command that segments the training text in place of the built-in "
        "splitter. It runs in training only; the model keeps its decisions, not the command.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.segmenter is not None and self.split != "clitics":
            raise ValueError("A segmenter needs `split: clitics`")
        return self
