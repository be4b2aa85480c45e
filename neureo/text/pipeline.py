"""From one language's raw lines to the words that the models see, and back."""

from collections import Counter
from collections.abc import Container, Mapping, Sequence
from functools import lru_cache
from itertools import chain
from pathlib import Path
from sys import intern
from typing import Annotated, Any, Literal, NamedTuple

import pydantic

from neureo.console import tracked
from neureo.errors import InputError
from neureo.settings import Settings
from neureo.storage import read_json, write_json
from neureo.text import version1
from neureo.text.arabic.segmenter import segment
from neureo.text.arabic.spelling import normalize_word, plain, usual_spellings
from neureo.text.arabic.splitter import CliticSplitter
from neureo.text.casing import Truecaser, lowered, special_capitals
from neureo.text.characters import normalize
from neureo.text.compounds import CompoundSplitter
from neureo.text.escapes import unescape_words
from neureo.text.languages import language_code
from neureo.text.pieces import Pieces, join_subwords, longest_matches
from neureo.text.prepared import split_tokens
from neureo.text.quotes import Quotes, plain_quotes, written_roles
from neureo.text.scripts import is_unspaced, lacks_spaces, sample
from neureo.text.settings import TextSettings
from neureo.text.spacing import Spacing, spacing_keys
from neureo.text.tokenizers import Rules, Tokenizer, Tokens, split_at_spaces
from neureo.text.writing import Original, Style, write

_STEPS_FILE, _PIECES_FILE = "pipeline.json", "pieces.model"
_STYLE_LINES = 100_000

Fixed = Mapping[tuple[int, int], str]  # spans of words, and how each must be written


class _Steps(Settings):
    """What `pipeline.json` holds: plain data, in the order in which encoding uses it."""

    version: Literal[1, 2] = 1
    language: str | None = None
    normalize_arabic: bool = False
    moses: bool = True  # else only white space separates tokens
    rules: Rules | None = None
    lowercase: bool = False
    capitals: dict[str, str] = pydantic.Field({})
    truecaser: Truecaser | None = None
    spellings: dict[str, str] = pydantic.Field({})  # undoes the unifying of Arabic letters
    pieces: bool = False
    subwords: bool = False  # whether pieces also divide the words of scripts with spaces
    splitter: Annotated[CompoundSplitter | CliticSplitter, pydantic.Field(discriminator="kind")] | None = None
    spacing: Spacing | None = None  # only raw text teaches these two
    quotes: Quotes | None = None


class Reading(NamedTuple):
    parts: list[list[str]]  # the model's words for each token
    original: Original | None

    @property
    def words(self) -> list[str]:
        return list(chain.from_iterable(self.parts))


class TextPipeline:
    """`TextPipeline()` has learned nothing: it follows the rules for English and keeps the case.

    With `tokenized=True`, a line is only split at white space, unescaped, and split into compounds' parts or clitics.
    """

    def __init__(self, steps: _Steps | None = None, pieces: Pieces | None = None) -> None:
        self._steps = steps = steps or _Steps(version=2)
        self._pieces = pieces
        self._tokenizer = Tokenizer(steps.rules)
        self._old_rules = version1.MosesRules(steps.language)
        self._split = lru_cache(2**18)(steps.splitter.split) if steps.splitter else None
        spacing = (steps.spacing or Spacing()) if steps.moses else None
        self._style = Style(spacing, steps.quotes or Quotes(), steps.truecaser, self.is_lowercase, steps.spellings)

    @classmethod
    def version1(cls) -> "TextPipeline":
        """For a stored model that holds no pipeline."""
        return cls(_Steps(version=1))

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
        return cls._learn(
            lines, language, settings, reversible, [_split(line) for line in lines] if tokenized else None
        )

    @classmethod
    def learn_from_tokens(
        cls, sentences: Sequence[Sequence[str]], language: str | None, settings: TextSettings, reversible: bool = True
    ) -> tuple["TextPipeline", list[list[str]]]:
        """As from tokenised lines that are already split, perhaps as their tags or links count the words."""
        return cls._learn(list(map(" ".join, sentences)), language, settings, reversible, sentences)

    @classmethod
    def _learn(
        cls,
        lines: Sequence[str],
        language: str | None,
        settings: TextSettings,
        reversible: bool,
        given: Sequence[Sequence[str]] | None,
    ) -> tuple["TextPipeline", list[list[str]]]:
        steps = _plan(lines, language and language_code(language), settings, given is not None)
        pieces, untrained = None, cls(steps)

        def having(**learned: Any) -> "TextPipeline":
            nonlocal steps
            steps = steps.model_copy(update=learned)
            return cls(steps, pieces)

        if given is None:
            tokens = map(untrained.tokenize, tracked(lines, "Tokenising", unit="line"))
            sentences = list(map(untrained._plain, tokens))
        else:
            sentences = [unescape_words(list(words)) for words in given]
        pipeline = having(
            truecaser=Truecaser.learn(sentences, steps.capitals) if settings.casing == "truecase" else None
        )
        if given is None:
            if steps.normalize_arabic:
                pipeline = having(spellings=usual_spellings(chain.from_iterable(sentences)))
            sentences = list(map(pipeline.recase, sentences))
            if steps.pieces:
                runs = [word for word in chain.from_iterable(sentences) if steps.subwords or is_unspaced(word)]
                pieces = Pieces.learn(runs, settings.pieces)
                pipeline = having()
                sentences = [
                    _flat([pipeline._subwords(pipeline._segments(word)) for word in words]) for words in sentences
                ]
            if steps.moses:
                having(**pipeline._learn_style(list(map(untrained.cut, sample(lines, _STYLE_LINES)))))
        pipeline = having(splitter=_learn_splitter(sentences, settings, reversible))
        return pipeline, list(map(pipeline.split_words, tracked(sentences, "Splitting words", unit="line")))

    @property
    def splits_words(self) -> bool:
        """Whether even a tokenised line may come out with more words than it had."""
        return self._split is not None

    @property
    def is_lowercase(self) -> bool:
        truecaser = self._steps.truecaser
        return self._steps.lowercase or (truecaser is not None and truecaser.is_lowercase)

    @property
    def is_version1(self) -> bool:
        """Such a pipeline left Moses' escapes in the words of its training text, and split at no-break spaces."""
        return self._steps.version == 1

    def cut(self, line: str) -> Tokens:
        """The tokens of a raw line, before any is recased or split."""
        line = plain(normalize(line)) if self._steps.normalize_arabic else normalize(line)
        if not self._steps.moses:
            return split_at_spaces(line)
        if self.is_version1:
            return Tokens(list(map(intern, self._old_rules.tokenize(line))) if line else [])
        return self._tokenizer.tokenize(line)

    def tokenize(self, line: str) -> list[str]:
        return self.cut(line).written

    def recase(self, tokens: Sequence[str], in_sentence: bool = False) -> list[str]:
        """As many words, quoted, cased and spelled as in training. `in_sentence`, the first is no sentence's first."""
        steps, words = self._steps, self._plain(tokens)
        if steps.lowercase:
            words = [intern(lowered(word, steps.capitals)) for word in words]
        if steps.truecaser:
            words = list(map(steps.truecaser.known, words)) if in_sentence else steps.truecaser.truecase(words)
        return [intern(normalize_word(word)) for word in words] if steps.normalize_arabic else words

    def folded(self, text: str) -> str:
        """Without the differences of case, quotes and Arabic spelling."""
        text = lowered(plain_quotes(text), self._steps.capitals)
        return normalize_word(text) if self._steps.normalize_arabic else text

    def read(self, tokens: Tokens, known: Container[str] = (), in_sentence: bool = False) -> Reading:
        """A pipeline that saw no raw text divides runs without spaces into the `known` words."""
        words = self.recase(tokens.written, in_sentence)
        if self.is_version1:
            pieces = self._pieces and version1.group_pieces(words, self._pieces.split(" ".join(words)))
            return Reading(list(map(self.split_words, pieces or [[word] for word in words])), None)
        segments = [self._segments(word, known) for word in words]
        written = [its if len(its) > 1 else [token] for token, its in zip(tokens.written, segments, strict=True)]
        original = Original(_flat(segments), tokens.divided(written), self._style)
        return Reading([self.split_words(self._subwords(its)) for its in segments], original)

    def split_word(self, word: str) -> list[str]:
        return list(self._split(word)) if self._split else [word]

    def split_words(self, words: list[str]) -> list[str]:
        return _flat(list(map(self._split, words))) if self._split else words

    def encode(self, line: str, tokenized: bool = False) -> list[str]:
        if not tokenized:
            return self.read(self.cut(line)).words
        return self.encode_tokens(normalize(line).split() if self.is_version1 else _split(line))

    def encode_tokens(self, tokens: Sequence[str]) -> list[str]:
        """The words of a tokenised line that is already split."""
        return self.split_words(list(tokens) if self.is_version1 else unescape_words(list(tokens)))

    def encode_all(self, lines: Sequence[str], tokenized: bool = False) -> list[list[str]]:
        return [self.encode(line, tokenized) for line in tracked(lines, "Tokenising", unit="line")]

    def decode(
        self,
        words: Sequence[str],
        tokenized: bool = False,
        original: Original | None = None,
        fixed: Fixed | None = None,
    ) -> str:
        """A line. Words that are also in the `original` input keep how they were written there."""
        if tokenized:
            return " ".join(self._steps.splitter.join(words) if self._steps.splitter else words)
        joined: list[str] = []
        spans, done = {}, 0
        for (start, end), text in sorted((fixed or {}).items()):
            joined += self._joined(words[done:start])
            inside = self._joined(words[start:end])
            spans[len(joined), len(joined) + len(inside)] = text
            joined, done = joined + inside, end
        joined += self._joined(words[done:])
        if self.is_version1:
            return version1.with_fixed(joined, spans, self._decode_version1)
        written, gaps = write(joined, self._style, original)
        pieces = [gap + token for gap, token in zip(gaps or (), written, strict=True)]
        for (start, end), text in spans.items():
            pieces[start:end] = [pieces[start].removesuffix(written[start]) + text, *[""] * (end - start - 1)]
        return "".join(pieces)[1:]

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

    def _plain(self, tokens: Sequence[str]) -> list[str]:
        return list(map(plain_quotes, tokens) if self._steps.moses and not self.is_version1 else tokens)

    def _segments(self, word: str, known: Container[str] = ()) -> list[str]:
        if not is_unspaced(word) or not self._steps.moses:
            return [word]
        if self._pieces:
            return list(map(intern, self._pieces.split(word)))
        return [word] if self._steps.spacing or word in known else longest_matches(word, known)

    def _subwords(self, words: list[str]) -> list[str]:
        if self._pieces is None or not self._steps.subwords or is_unspaced(words[0]):
            return words
        return self._pieces.subwords(words[0])

    def _joined(self, words: Sequence[str]) -> list[str]:
        words = self._steps.splitter.join(words) if self._steps.splitter else words
        return list(words) if self.is_version1 else join_subwords(words)

    def _learn_style(self, lines: Sequence[Tokens]) -> dict[str, Any]:
        if self._pieces:
            lines = [tokens.divided(list(map(self._segments, tokens.written))) for tokens in lines]
        marked = [(tokens, written_roles(tokens)) for tokens in lines]
        spacing = Spacing.learn((spacing_keys(tokens.written, roles), tokens.gaps or []) for tokens, roles in marked)
        return {"spacing": spacing, "quotes": Quotes.learn(marked)}

    def _decode_version1(self, words: list[str]) -> str:
        steps = self._steps
        words = [steps.spellings.get(word, word) for word in (version1.join_pieces(words) if self._pieces else words)]
        if steps.truecaser:
            words = steps.truecaser.restore(words, version1.takes_capital)
        return self._old_rules.detokenize(words) if steps.moses and words else " ".join(words)


def _split(line: str) -> list[str]:
    return list(map(intern, split_tokens(normalize(line))))


def _flat(rows: Sequence[Sequence[str]]) -> list[str]:
    return list(chain.from_iterable(rows))


def _plan(lines: Sequence[str], language: str | None, settings: TextSettings, tokenized: bool) -> _Steps:
    unspaced = lacks_spaces(lines)
    # No pieces could be learned that match a segmentation made elsewhere.
    pieces = not tokenized and (settings.tokenizer == "sentencepiece" or (settings.tokenizer == "auto" and unspaced))
    return _Steps(
        version=2,
        language=language,
        normalize_arabic=language == "ar" if settings.normalize_arabic is None else settings.normalize_arabic,
        moses=settings.tokenizer != "spaces",
        rules=Rules.learn(lines, language),
        lowercase=settings.casing == "lower",
        capitals=special_capitals(lines, language),
        pieces=pieces,
        subwords=pieces and not unspaced,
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
