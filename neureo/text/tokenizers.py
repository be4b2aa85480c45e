"""Raw text to tokens and back: Moses' rules for scripts with spaces, SentencePiece for those without."""

import io
import re
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

_QUOTES = str.maketrans("“”„‟«»‘’‚‛", '""""""\'\'\'\'')
# What Moses' rules would take apart for good: addresses, tags, entities, bars, backslashes, times, joining marks.
_UNBREAKABLE = re.compile(
    r"""(?:https?://|www\.)[^\s"<>]*[\w/] | (?<![\w.+-])[\w.+-]+@[\w-]+(?:\.[\w-]+)+ | </?\w+/?> | &\#?\w+; | [|\\]+
    | (?<=\d):(?=\d) | (?<=\w)&(?=\w) | (?<=\w)\+\++ | [\u0300-\u036f\u064b-\u065f\u200c\u200d\xad] | MULTI""",
    re.VERBOSE,
)
_NOT_PUNCTUATION = re.compile(r"\\+|@-@")
_LOOSE_PUNCTUATION = re.compile(r" (?=[،؛؟٪۔।።፣…])|(?<=\w) (?=/ \w)|(?<=\w /) (?=\w)")
# Thai, Lao, Tibetan, Burmese, Khmer, kana and Han.
_UNSPACED = re.compile("[\u0e00-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")
_HANGUL = re.compile("[\uac00-\ud7a3]")
_SPACE_MARK = "\u2581"
_MOST_TRAINING_LINES = 200_000


class MosesRules:
    """sacremoses without its escapes. It is imported on first use, which takes half a second."""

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


def lacks_spaces(lines: Sequence[str]) -> bool:
    """Whether a text is mainly in a script that puts no spaces between words."""
    return _is_mainly(_UNSPACED, lines)


def is_korean(lines: Sequence[str]) -> bool:
    """Moses' rules must be told, or they take every syllable for a word."""
    return _is_mainly(_HANGUL, lines)


def _is_mainly(script: re.Pattern[str], lines: Sequence[str]) -> bool:
    sample = "".join(_sample(lines, 2_000))
    return 2 * len(script.findall(sample)) > sum(map(str.isalpha, sample))


class Pieces:
    """A SentencePiece model. A piece that follows a space starts with a mark, so joining loses nothing."""

    def __init__(self, model: bytes) -> None:
        from sentencepiece import SentencePieceProcessor

        self.model = model
        self._processor = SentencePieceProcessor()
        self._processor.LoadFromSerializedProto(model)

    @classmethod
    def learn(cls, lines: Sequence[str], most_pieces: int) -> "Pieces":
        from sentencepiece import SentencePieceTrainer

        sample = [line for line in _sample(lines, _MOST_TRAINING_LINES) if line] or ["a"]
        text, model = "".join(sample), io.BytesIO()
        SentencePieceTrainer.train(
            sentence_iterator=iter(sample),
            model_writer=model,
            # A small text gets few pieces, or whole clauses would become words.
            vocab_size=max(min(most_pieces, len(text) // 100), len(set(text)) + 100),
            hard_vocab_limit=False,
            normalization_rule_name="identity",
            add_dummy_prefix=False,
            max_sentence_length=2**30,
            num_threads=1,
            minloglevel=2,
        )
        return cls(model.getvalue())

    def split(self, words: Sequence[str]) -> list[str]:
        return self._processor.encode(" ".join(words), out_type=str)

    def join(self, pieces: Sequence[str]) -> list[str]:
        return "".join(pieces).replace(_SPACE_MARK, " ").split()


def _sample(lines: Sequence[str], most: int) -> Sequence[str]:
    return lines[:: len(lines) // most + 1]
