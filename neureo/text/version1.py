"""The tokenising of models whose `pipeline.json` has version 1. They were trained with it, so it never changes."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

from neureo.text.tokenizers import Tokens

_QUOTES = str.maketrans("“”„‟«»‘’‚‛", '""""""\'\'\'\'')
# What Moses' rules would take apart for good: addresses, tags, entities, bars, backslashes, times, joining marks.
_UNBREAKABLE = re.compile(
    r"""(?:https?://|www\.)[^\s"<>]*[\w/] | (?<![\w.+-])[\w.+-]+@[\w-]+(?:\.[\w-]+)+ | </?\w+/?> | &\#?\w+; | [|\\]+
    | (?<=\d):(?=\d) | (?<=\w)&(?=\w) | (?<=\w)\+\++ | [\u0300-\u036f\u064b-\u065f\u200c\u200d\xad] | MULTI""",
    re.VERBOSE,
)
_NOT_PUNCTUATION = re.compile(r"\\+|@-@")
_LOOSE_PUNCTUATION = re.compile(r" (?=[،؛؟٪۔।።፣…])|(?<=\w) (?=/ \w)|(?<=\w /) (?=\w)")
SPACE_MARK = "\u2581"  # starts a SentencePiece piece that follows a space


class MosesRules:
    """sacremoses without its escapes, imported on first use."""

    def __init__(self, language: str | None) -> None:
        self._language = language or "en"

    def tokenize(self, line: str) -> list[str]:
        return _shielded(
            line.translate(_QUOTES),
            _UNBREAKABLE,
            lambda text: self._tokenizer.tokenize(text, return_str=True, escape=False),
        ).split()

    def detokenize(self, words: Sequence[str]) -> str:
        text = _shielded(
            " ".join(words), _NOT_PUNCTUATION, lambda text: self._detokenizer.detokenize(text.split(), unescape=False)
        )
        return _LOOSE_PUNCTUATION.sub("", text)

    @cached_property
    def _tokenizer(self) -> Any:
        from sacremoses import MosesTokenizer

        tokenizer = MosesTokenizer(self._language)
        # The originals build a set of all Unicode letters on every call.
        tokenizer.islower = str.islower
        tokenizer.isanyalpha = lambda text: any(map(str.isalpha, text))
        return tokenizer

    @cached_property
    def _detokenizer(self) -> Any:
        from sacremoses import MosesDetokenizer

        return MosesDetokenizer(self._language)


def _shielded(text: str, pattern: re.Pattern[str], change: Callable[[str], str]) -> str:
    """Change a text while the pattern's matches are disguised as letters."""
    hidden = pattern.findall(text)
    if not hidden:
        return change(text)
    disguise = "Q" + "x" * (max(map(len, re.findall("x+", text)), default=0) + 1)
    originals = iter(hidden)
    return re.sub(disguise + "q", lambda _: next(originals), change(pattern.sub(disguise + "q", text)))


def group_pieces(words: Sequence[str], pieces: Sequence[str]) -> list[list[str]]:
    """The pieces of a line, by the word in which each starts."""
    groups: list[list[str]] = [[] for _ in words]
    word, room = 0, len(words[0]) if words else 0
    for piece in pieces:
        while room <= 0 and word + 1 < len(words):
            word += 1
            room += len(words[word]) + 1
        groups[word].append(piece)
        room -= len(piece)
    return groups


def join_pieces(pieces: Sequence[str]) -> list[str]:
    return "".join(pieces).replace(SPACE_MARK, " ").split()


def takes_capital(word: str) -> bool:
    return not word[1:2].isupper() and not word.startswith(("http:", "https:", "www.")) and "@" not in word


def with_fixed(words: list[str], fixed: Mapping[tuple[int, int], str], decode: Callable[[list[str]], str]) -> str:
    """Decode the words, with a given text for some spans of them. A stand-in keeps the rules off each text."""
    stand_in = "Q" + "X" * (max(map(len, re.findall("X+", " ".join(words))), default=0) + 1)
    texts = {span: text for span, text in sorted(fixed.items()) if any(map(str.isalnum, text))}
    words = list(words)
    for start, end in reversed(texts):
        words[start:end] = [SPACE_MARK * words[start].startswith(SPACE_MARK) + stand_in + "Q"]
    remaining = iter(texts.values())
    return re.sub(stand_in + "Q", lambda _: next(remaining), decode(words))


def as_tokens(line: str, words: Sequence[str]) -> Tokens:
    """A decoded line, cut into what became of each word."""
    letters = [at for at, letter in enumerate(line) if not letter.isspace()]
    sizes = [len("".join(word.replace(SPACE_MARK, "").replace("@-@", "-").split())) for word in words[:-1]]
    starts = [letters[count] if count < len(letters) else len(line) for count in accumulate(sizes, initial=0)]
    pieces = [line[start:end] for start, end in pairwise([*starts, len(line)])][: len(words)]
    gaps = [" ", *(piece[len(piece.rstrip()) :] for piece in pieces)]
    return Tokens([piece.rstrip() for piece in pieces], gaps[: len(pieces)])
