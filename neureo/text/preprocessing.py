"""Turns a line into the words that a model sees, by the steps of a text pipeline."""

from collections.abc import Collection, Container, Iterable, Sequence
from functools import lru_cache
from itertools import chain
from pathlib import Path
from sys import intern
from typing import Annotated, Any, Literal, NamedTuple

import pydantic

from neureo.core.console import tracked
from neureo.core.errors import InputError
from neureo.core.settings import Settings
from neureo.core.storage import read_json, write_json
from neureo.text.arabic import CliticSplitter, normalize_word, plain
from neureo.text.boundaries import sentence_starts
from neureo.text.casing import Truecaser, lowered, truecased
from neureo.text.characters import direction_marks, is_unspaced, normalize, without_typesetting
from neureo.text.compounds import CompoundSplitter
from neureo.text.escapes import split_tokens, unescape_words
from neureo.text.markup.clock import Clock
from neureo.text.markup.formats import may_have_layout
from neureo.text.markup.parsing import Layout, read_layout
from neureo.text.markup.placeables import NumberStyle, class_of
from neureo.text.pieces import Pieces, longest_matches
from neureo.text.postprocessing import Original, Style
from neureo.text.quotes import Quotes, plain_quotes
from neureo.text.spacing import DirectionMarks, Spacing
from neureo.text.tokenizer import Rules, Tokenizer, Tokens, split_at_spaces
from neureo.text.tracing import Traced

_STEPS_FILE, _PIECES_FILE = "pipeline.json", "pieces.model"
_CACHED_WORDS = 2**18


class Steps(Settings):
    """All that a pipeline has learned, as `pipeline.json` holds it, in the order in which encoding uses it."""

    version: Literal[1, 2, 3, 4] = 1
    language: str | None = None
    normalize_arabic: bool = False
    moses: bool = True  # else only white space separates tokens
    rules: Rules | None = None
    lowercase: bool = False
    capitals: dict[str, str] = pydantic.Field({})
    truecaser: Truecaser | None = None
    abbreviations: list[str] = pydantic.Field([])  # besides those of the rules; they end no sentence
    spellings: dict[str, str] = pydantic.Field({})  # undoes the unifying of Arabic letters
    classes: bool = False  # whether the models see placeholders, addresses and rare numbers as their classes
    pieces: bool = False
    subwords: bool = False  # whether pieces also divide the words of scripts with spaces
    splitter: Annotated[CompoundSplitter | CliticSplitter, pydantic.Field(discriminator="kind")] | None = None
    spacing: Spacing | None = None  # only raw text teaches these two
    quotes: Quotes | None = None
    pairs_single_quotes: bool = False  # whether a lone `'` is never an apostrophe
    numbers: NumberStyle = NumberStyle()
    title_share: float = 0.0  # of the lines, those in Title Case
    # Version 4 added these. An older pipeline has their defaults.
    recases_tokens: bool = False  # whether tokenised text is recased too
    direction_marks: DirectionMarks | None = None
    clock: Clock | None = None  # of the language pair; the target side holds it


def save_steps(folder: Path, steps: Steps, pieces: Pieces | None) -> None:
    write_json(folder / _STEPS_FILE, steps.model_dump())
    if pieces:
        (folder / _PIECES_FILE).write_bytes(pieces.model)


def load_steps(folder: Path) -> tuple[Steps, Pieces | None]:
    remedy = "Restore it from a whole copy"
    try:
        steps = Steps.model_validate(read_json(folder / _STEPS_FILE))
        return steps, Pieces((folder / _PIECES_FILE).read_bytes()) if steps.pieces else None
    except pydantic.ValidationError as invalid:
        error = invalid.errors()[0]
        cause = f"is damaged at `{'.'.join(map(str, error['loc']))}` ({error['msg']})"
        raise InputError(folder / _STEPS_FILE, None, cause, remedy) from None
    except (OSError, RuntimeError):
        raise InputError(folder / _PIECES_FILE, None, "is missing or damaged", remedy) from None


class EncodedLine(NamedTuple):
    """A line as the model's words, with what is needed to trace them back to its tokens."""

    parts: list[list[str]]  # the model's words for each token
    original: Original | None
    sizes: list[tuple[int, int]]  # for each token, or word of a run without spaces: its characters and its words

    @property
    def words(self) -> list[str]:
        return flat(self.parts)


class TextReader:
    """The encoding half of a text pipeline: it normalises, tokenises, recases and splits.

    With `tokenized=True`, a line is only split at white space, unescaped, and split into compounds or clitics. It is
    recased only on request.
    """

    def __init__(self, steps: Steps | None = None, pieces: Pieces | None = None) -> None:
        self.steps = steps = steps or Steps(version=2)
        self.pieces = pieces
        self._tokenizer = Tokenizer(steps.rules)
        self._abbreviations = frozenset(steps.abbreviations)
        self._split = lru_cache(_CACHED_WORDS)(steps.splitter.split) if steps.splitter else None
        self._parts = lru_cache(_CACHED_WORDS)(self._parts_of)
        spacing = (steps.spacing or Spacing()) if steps.moses else None
        self.style = Style(spacing, steps.quotes or Quotes(), steps.truecaser, self.is_lowercase, steps.spellings)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), (self.steps, self.pieces)

    @property
    def splits_words(self) -> bool:
        """Whether even a tokenised line may come out with more words than it had."""
        return self._split is not None

    @property
    def is_lowercase(self) -> bool:
        truecaser = self.steps.truecaser
        return self.steps.lowercase or (truecaser is not None and truecaser.is_lowercase)

    @property
    def keeps_markup(self) -> bool:
        """Whether all inline markup and placeables are kept. An older or a Moses pipeline only takes out tags."""
        return self.steps.version >= 3

    def layout(self, line: Traced) -> Layout:
        rules = self.steps.rules
        return read_layout(line, self.steps.truecaser, not self.keeps_markup, bool(rules and rules.bare_placeholders))

    def without_layout(self, line: str) -> str:
        """Give a line's text without its markup, and without the direction mark that training text may start with."""
        if not line.isascii() and direction_marks(line)[0]:
            line = normalize(line)
        return self.layout(Traced.of(line)).plain.text if may_have_layout(line) else line

    def normalized(self, text: str) -> str:
        text = without_typesetting(normalize(text)) if self.keeps_markup else normalize(text)
        return plain(text) if self.steps.normalize_arabic else text

    def cut(self, line: str) -> Tokens:
        """Tokenise a raw line, without recasing or splitting any token."""
        line = self.normalized(line)
        return self._tokenizer.tokenize(line) if self.steps.moses else split_at_spaces(line)

    def tokenize(self, line: str) -> list[str]:
        return self.cut(line).written

    def sentence_starts(self, tokens: Tokens) -> list[int]:
        return sentence_starts(tokens, self.steps.truecaser, self._abbreviations) if self.keeps_markup else []

    def plain_tokens(self, tokens: Sequence[str]) -> list[str]:
        if not self.steps.moses:
            return list(tokens)
        return [token if token.isascii() else plain_quotes(token) for token in tokens]

    def recase(self, tokens: Sequence[str], in_sentence: bool = False, starts: Collection[int] = ()) -> list[str]:
        """Give tokens the quotes, case and spelling of training. With `in_sentence`, the first starts no sentence."""
        steps, words = self.steps, self.plain_tokens(tokens)
        if steps.lowercase:
            words = [intern(lowered(word, steps.capitals)) for word in words]
        if steps.truecaser and in_sentence:
            words = list(map(steps.truecaser.known, words))
        elif steps.truecaser:
            words = truecased(words, steps.truecaser, starts) if self.keeps_markup else steps.truecaser.truecase(words)
        return [intern(normalize_word(word)) for word in words] if steps.normalize_arabic else words

    def recased_tokens(self, tokens: list[str]) -> list[str]:
        """Give the tokens of tokenised text the case of training, if the pipeline was asked to."""
        steps = self.steps
        if not steps.recases_tokens:
            return tokens
        if steps.truecaser:
            return steps.truecaser.truecase(tokens)
        return [intern(lowered(token, steps.capitals)) for token in tokens] if steps.lowercase else tokens

    def folded(self, text: str) -> str:
        """Remove the differences of case, quotes and Arabic spelling, for matching."""
        text = lowered(plain_quotes(text), self.steps.capitals)
        return normalize_word(text) if self.steps.normalize_arabic else text

    def read(
        self, tokens: Tokens, known: Container[str] = (), in_sentence: bool = False, starts: Collection[int] = ()
    ) -> EncodedLine:
        """Turn tokens into words. A pipeline that saw no raw text divides runs without spaces into `known` words."""
        words = self.recase(tokens.written, in_sentence, starts)
        segments = [self.segments(word, known) for word in words]
        written = [its if len(its) > 1 else [token] for token, its in zip(tokens.written, segments, strict=True)]
        original = Original(flat(segments), tokens.divided(written), self.style)
        sizes = zip(map(len, original.tokens.written), map(len, map(self._parts, original.words)), strict=True)
        return EncodedLine([flat(map(self._parts, its)) for its in segments], original, list(sizes))

    def segments(self, word: str, known: Container[str] = ()) -> list[str]:
        """Divide a run without spaces into its words."""
        if not is_unspaced(word) or not self.steps.moses:
            return [word]
        if self.pieces:
            return list(map(intern, self.pieces.split(word)))
        return [word] if self.steps.spacing or word in known else longest_matches(word, known)

    def split_word(self, word: str) -> list[str]:
        """Give the model's words for one token: its class, its parts, or itself."""
        if self.steps.classes and (its_class := class_of(word)):
            return [its_class]
        return list(self._split(word)) if self._split else [word]

    def split_words(self, words: list[str]) -> list[str]:
        return flat(map(self.split_word, words)) if self._split or self.steps.classes else words

    def encode(self, line: str, tokenized: bool = False) -> list[str]:
        if tokenized:
            return self.encode_tokens(given_tokens(line))
        return self.encode_cut(self.cut(self.without_layout(line)))

    def encode_cut(self, tokens: Tokens) -> list[str]:
        """Give the words that `read` gives, but faster."""
        words = self.recase(tokens.written, starts=self.sentence_starts(tokens))
        return flat(map(self._parts, flat(map(self.segments, words)) if self.pieces else words))

    def encode_tokens(self, tokens: Sequence[str]) -> list[str]:
        """Give the words of a tokenised line that is already split."""
        return self.split_words(self.recased_tokens(unescape_words(list(tokens))))

    def encode_all(self, lines: Sequence[str], tokenized: bool = False) -> list[list[str]]:
        return [self.encode(line, tokenized) for line in tracked(lines, "Tokenising", unit="line")]

    def _parts_of(self, word: str) -> tuple[str, ...]:
        """Split a word into subwords and parts. One with a digit stays whole, or pieces would hide its number."""
        is_whole = is_unspaced(word) or (self.keeps_markup and any(map(str.isdigit, word)))
        pieces = (
            self.pieces.subwords(word, self.steps.version >= 3)
            if self.pieces and self.steps.subwords and not is_whole
            else [word]
        )
        # No word holds a plain space, though `184 000` is one token.
        return tuple(part.replace(" ", "\u00a0") for part in self.split_words(pieces))


def given_tokens(line: str) -> list[str]:
    return list(map(intern, split_tokens(normalize(line))))


def flat(rows: Iterable[Sequence[str]]) -> list[str]:
    return list(chain.from_iterable(rows))
