"""From one language's raw lines to the words that the models see, and back."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain
from pathlib import Path
from sys import intern
from typing import Annotated

import pydantic

from neureo.console import tracked
from neureo.errors import InputError
from neureo.settings import Settings
from neureo.storage import read_json, write_json
from neureo.text.arabic.segmenter import segment
from neureo.text.arabic.spelling import normalize_word, plain, usual_spellings
from neureo.text.arabic.splitter import CliticSplitter
from neureo.text.casing import Truecaser
from neureo.text.compounds import CompoundSplitter
from neureo.text.languages import language_code
from neureo.text.reader import normalize
from neureo.text.settings import TextSettings
from neureo.text.tokenizers import MosesRules, Pieces, is_korean, lacks_spaces

_STEPS_FILE, _PIECES_FILE = "pipeline.json", "pieces.model"


class _Steps(Settings):
    """What `pipeline.json` holds: plain data, in the order in which encoding uses it."""

    language: str | None = None
    normalize_arabic: bool = False
    moses: bool = True
    lowercase: bool = False
    truecaser: Truecaser | None = None
    spellings: dict[str, str] = pydantic.Field({})  # undoes the unifying of Arabic letters
    pieces: bool = False
    splitter: Annotated[CompoundSplitter | CliticSplitter, pydantic.Field(discriminator="kind")] | None = None


class TextPipeline:
    """`TextPipeline()` has learned nothing: it follows Moses' rules for English and keeps the case.

    With `tokenized=True`, a line is only split at white space, and then into the parts of compounds or clitics.
    """

    def __init__(self, steps: _Steps | None = None, pieces: Pieces | None = None) -> None:
        self._steps = steps or _Steps()
        self._pieces = pieces
        self._moses = MosesRules(self._steps.language)
        self._split = lru_cache(2**18)(self._steps.splitter.split) if self._steps.splitter else None

    @classmethod
    def learn(
        cls,
        lines: Sequence[str],
        language: str | None,
        settings: TextSettings,
        tokenized: bool = False,
        reversible: bool = True,
    ) -> "TextPipeline":
        return cls.learn_and_encode(lines, language, settings, tokenized, reversible)[0]

    @classmethod
    def learn_and_encode(
        cls,
        lines: Sequence[str],
        language: str | None,
        settings: TextSettings,
        tokenized: bool = False,
        reversible: bool = True,
    ) -> tuple["TextPipeline", list[list[str]]]:
        """A pipeline and its training text's words. A source side need not be `reversible`, and is better for it.

        From `tokenized` lines it learns how raw text is brought into their form.
        """
        steps = _plan(lines, language and language_code(language), settings, tokenized)
        untrained = cls(steps)
        sentences = [
            _split_at_spaces(line) if tokenized else untrained.tokenize(line)
            for line in tracked(lines, "Tokenising", unit="line")
        ]
        if settings.casing == "truecase":
            steps = steps.model_copy(update={"truecaser": Truecaser.learn(sentences)})
        pieces = None
        if not tokenized:
            if steps.normalize_arabic:
                steps = steps.model_copy(update={"spellings": usual_spellings(chain.from_iterable(sentences))})
            sentences = list(map(cls(steps).recase, sentences))
            if steps.pieces:
                pieces = Pieces.learn([" ".join(words) for words in sentences], settings.pieces)
                sentences = list(map(pieces.split, sentences))
        pipeline = cls(steps.model_copy(update={"splitter": _learn_splitter(sentences, settings, reversible)}), pieces)
        return pipeline, list(map(pipeline._split_words, tracked(sentences, "Splitting words", unit="line")))

    @property
    def splits_words(self) -> bool:
        """Whether even a tokenised line may come out with more words than it had."""
        return self._split is not None

    def split_word(self, word: str) -> list[str]:
        return list(self._split(word)) if self._split else [word]

    def tokenize(self, line: str) -> list[str]:
        """The tokens of a raw line, before any is recased or split."""
        line = plain(normalize(line)) if self._steps.normalize_arabic else normalize(line)
        return list(map(intern, self._moses.tokenize(line) if self._steps.moses and line else line.split()))

    def recase(self, words: Sequence[str]) -> list[str]:
        """As many tokens, cased and spelled as in training."""
        if self._steps.lowercase:
            words = [intern(word.lower()) for word in words]
        if self._steps.truecaser:
            words = self._steps.truecaser.truecase(words)
        return [intern(normalize_word(word)) for word in words] if self._steps.normalize_arabic else list(words)

    def encode(self, line: str, tokenized: bool = False) -> list[str]:
        if tokenized:
            return self._split_words(_split_at_spaces(line))
        words = self.recase(self.tokenize(line))
        return self._split_words(self._pieces.split(words) if self._pieces else words)

    def encode_all(self, lines: Sequence[str], tokenized: bool = False) -> list[list[str]]:
        return [self.encode(line, tokenized) for line in tracked(lines, "Tokenising", unit="line")]

    def decode(self, words: Sequence[str], tokenized: bool = False) -> str:
        steps = self._steps
        if steps.splitter:
            words = steps.splitter.join(words)
        if tokenized or not words:
            return " ".join(words)
        words = [steps.spellings.get(word, word) for word in (self._pieces.join(words) if self._pieces else words)]
        if steps.truecaser:
            words = steps.truecaser.restore(words)
        return self._moses.detokenize(words) if steps.moses else " ".join(words)

    def save(self, folder: Path) -> None:
        write_json(folder / _STEPS_FILE, self._steps.model_dump())
        if self._pieces:
            (folder / _PIECES_FILE).write_bytes(self._pieces.model)

    @classmethod
    def load(cls, folder: Path) -> "TextPipeline":
        remedy = "Restore it from a whole copy"
        try:
            steps = _Steps.model_validate(read_json(folder / _STEPS_FILE))
            return cls(steps, Pieces((folder / _PIECES_FILE).read_bytes()) if steps.pieces else None)
        except pydantic.ValidationError as invalid:
            error = invalid.errors()[0]
            cause = f"is damaged at `{'.'.join(map(str, error['loc']))}` ({error['msg']})"
            raise InputError(folder / _STEPS_FILE, None, cause, remedy) from None
        except (OSError, RuntimeError):
            raise InputError(folder / _PIECES_FILE, None, "is missing or damaged", remedy) from None

    def _split_words(self, words: list[str]) -> list[str]:
        return list(chain.from_iterable(map(self._split, words))) if self._split else words


def _split_at_spaces(line: str) -> list[str]:
    return list(map(intern, normalize(line).split()))


def _plan(lines: Sequence[str], language: str | None, settings: TextSettings, tokenized: bool) -> _Steps:
    tokenizer = settings.tokenizer
    if tokenizer == "auto":
        tokenizer = "sentencepiece" if lacks_spaces(lines) else "moses"
    return _Steps(
        language="ko" if is_korean(lines) else language,
        normalize_arabic=language == "ar" if settings.normalize_arabic is None else settings.normalize_arabic,
        moses=tokenizer == "moses",
        lowercase=settings.casing == "lower",
        # No pieces could be learned that match a segmentation made elsewhere.
        pieces=tokenizer == "sentencepiece" and not tokenized,
    )


def _learn_splitter(
    sentences: list[list[str]], settings: TextSettings, reversible: bool
) -> CompoundSplitter | CliticSplitter | None:
    if settings.split is None:
        return None
    counts = Counter(chain.from_iterable(sentences))
    if settings.split == "compounds":
        return CompoundSplitter.learn(counts, reversible)
    return CliticSplitter.learn(counts, None if settings.segmenter is None else segment(settings.segmenter, sentences))
