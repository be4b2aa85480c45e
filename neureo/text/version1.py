"""Loads text pipelines of every stored version. A model keeps the tokenising that it was trained with."""

import re
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from functools import cached_property, partial
from itertools import accumulate, pairwise
from pathlib import Path
from sys import intern
from typing import Any

from neureo.text.characters import normalize
from neureo.text.pieces import Pieces
from neureo.text.pipeline import Fixed, TextPipeline, respelled
from neureo.text.postprocessing import Original
from neureo.text.preprocessing import EncodedLine, Steps, load_steps
from neureo.text.tokenizer import Tokens

_QUOTES = str.maketrans("“”„‟«»‘’‚‛", '""""""\'\'\'\'')
# What Moses' rules would take apart for good: addresses, tags, entities, bars, backslashes, times, joiners.
_UNBREAKABLE = re.compile(
    r"""(?:https?://|www\.)[^\s"<>]*[\w/] | (?<![\w.+-])[\w.+-]+@[\w-]+(?:\.[\w-]+)+ | </?\w+/?> | &\#?\w+; | [|\\]+
    | (?<=\d):(?=\d) | (?<=\w)&(?=\w) | (?<=\w)\+\++ | [\u0300-\u036f\u064b-\u065f\u200c\u200d\xad] | MULTI""",
    re.VERBOSE,
)
_NOT_PUNCTUATION = re.compile(r"\\+|@-@")
_LOOSE_PUNCTUATION = re.compile(r" (?=[،؛؟٪۔।።፣…])|(?<=\w) (?=/ \w)|(?<=\w /) (?=\w)")
_SPACE_MARK = "\u2581"  # starts a SentencePiece piece that follows a space


def load_pipeline(folder: Path) -> TextPipeline:
    """Load a stored pipeline as the class that tokenises as its version did."""
    steps, pieces = load_steps(folder)
    return (Version1Pipeline if steps.version == 1 else TextPipeline)(steps, pieces)


class Version1Pipeline(TextPipeline):
    """Tokenises and detokenises by sacremoses. With no arguments, it serves a stored model that holds no pipeline."""

    reads_moses_text = False

    def __init__(self, steps: Steps | None = None, pieces: Pieces | None = None) -> None:
        super().__init__(steps or Steps(version=1), pieces)
        self._language = self.steps.language or "en"

    def cut(self, line: str) -> Tokens:
        if not self.steps.moses:
            return super().cut(line)
        if not (line := self.normalized(line)):
            return Tokens([])
        tokenize = partial(self._moses_tokenizer.tokenize, return_str=True, escape=False)
        return Tokens(list(map(intern, _shielded(line.translate(_QUOTES), _UNBREAKABLE, tokenize).split())))

    def plain_tokens(self, tokens: Sequence[str]) -> list[str]:
        return list(tokens)

    def read(
        self, tokens: Tokens, known: Container[str] = (), in_sentence: bool = False, starts: Collection[int] = ()
    ) -> EncodedLine:
        words = self.recase(tokens.written, in_sentence, starts)
        pieces = self.pieces and _group_pieces(words, self.pieces.split(" ".join(words)))
        parts = list(map(self.split_words, pieces or [[word] for word in words]))
        return EncodedLine(parts, None, list(zip(map(len, tokens.written), map(len, parts), strict=True)))

    def encode(self, line: str, tokenized: bool = False) -> list[str]:
        return self.encode_tokens(normalize(line).split()) if tokenized else super().encode(line)

    def encode_cut(self, tokens: Tokens) -> list[str]:
        return self.read(tokens).words

    def encode_tokens(self, tokens: Sequence[str]) -> list[str]:
        return self.split_words(list(tokens))

    def _joined(self, words: Sequence[str], tokenized: bool) -> list[str]:
        # Subword pieces stay apart until the whole line is decoded.
        return super()._joined(words, tokenized=True)

    def _detokenized(
        self, words: list[str], spans: Fixed, original: Original | None, capitals: Mapping[int, bool]
    ) -> tuple[Tokens, list[range]]:
        tokens, places = respelled(Tokens(words, [" "] * len(words)), spans)
        return _as_tokens(_with_fixed(words, spans, self._decode), tokens.written), places

    def _decode(self, words: list[str]) -> str:
        steps = self.steps
        words = "".join(words).replace(_SPACE_MARK, " ").split() if self.pieces else words
        words = [steps.spellings.get(word, word) for word in words]
        if steps.truecaser:
            words = steps.truecaser.restore(words, _takes_capital)
        line = " ".join(words)
        if not steps.moses or not words:
            return line
        detokenize = partial(self._moses_detokenizer.detokenize, unescape=False)
        return _LOOSE_PUNCTUATION.sub("", _shielded(line, _NOT_PUNCTUATION, lambda text: detokenize(text.split())))

    @cached_property
    def _moses_tokenizer(self) -> Any:
        from sacremoses import MosesTokenizer

        tokenizer = MosesTokenizer(self._language)
        # The originals build a set of all Unicode letters on every call.
        tokenizer.islower = str.islower
        tokenizer.isanyalpha = lambda text: any(map(str.isalpha, text))
        return tokenizer

    @cached_property
    def _moses_detokenizer(self) -> Any:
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


def _group_pieces(words: Sequence[str], pieces: Sequence[str]) -> list[list[str]]:
    """Group the pieces of a line by the word in which each starts."""
    groups: list[list[str]] = [[] for _ in words]
    word, room = 0, len(words[0]) if words else 0
    for piece in pieces:
        while room <= 0 and word + 1 < len(words):
            word += 1
            room += len(words[word]) + 1
        groups[word].append(piece)
        room -= len(piece)
    return groups


def _takes_capital(word: str) -> bool:
    return not word[1:2].isupper() and not word.startswith(("http:", "https:", "www.")) and "@" not in word


def _with_fixed(words: list[str], fixed: Fixed, decode: Callable[[list[str]], str]) -> str:
    """Decode the words, with a given text for some spans of them. A dummy word keeps the rules off each text."""
    dummy = "Q" + "X" * (max(map(len, re.findall("X+", " ".join(words))), default=0) + 1)
    texts = {span: text for span, text in sorted(fixed.items()) if any(map(str.isalnum, text))}
    words = list(words)
    for start, end in reversed(texts):
        words[start:end] = [_SPACE_MARK * words[start].startswith(_SPACE_MARK) + dummy + "Q"]
    remaining = iter(texts.values())
    return re.sub(dummy + "Q", lambda _: next(remaining), decode(words))


def _as_tokens(line: str, words: Sequence[str]) -> Tokens:
    """Cut a decoded line into what became of each word."""
    letters = [at for at, letter in enumerate(line) if not letter.isspace()]
    sizes = [len("".join(word.replace(_SPACE_MARK, "").replace("@-@", "-").split())) for word in words[:-1]]
    starts = [letters[count] if count < len(letters) else len(line) for count in accumulate(sizes, initial=0)]
    pieces = [line[start:end] for start, end in pairwise([*starts, len(line)])][: len(words)]
    gaps = [" ", *(piece[len(piece.rstrip()) :] for piece in pieces)]
    return Tokens([piece.rstrip() for piece in pieces], gaps[: len(pieces)])
