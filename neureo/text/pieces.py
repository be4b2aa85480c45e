"""Finds words in text without spaces, and subwords on request, by SentencePiece (Kudo and Richardson 2018)."""

import io
from collections.abc import Callable, Container, Sequence

import regex

from neureo.text.characters import lacks_spaces, sample

TIE = "\u2040"  # ends a subword that the next one continues

_MOST_TRAINING_LINES = 500_000
_LONGEST_KNOWN_WORD = 20
_WITH_A_LETTER = regex.compile(r"(?!⟨).*[\p{L}\p{N}]")  # but not a class, such as ⟨number⟩


class Pieces:
    """A SentencePiece model."""

    def __init__(self, model: bytes) -> None:
        from sentencepiece import SentencePieceProcessor

        self.model = model
        self._processor = SentencePieceProcessor()
        self._processor.LoadFromSerializedProto(model)

    @classmethod
    def learn(cls, runs: Sequence[str], most_pieces: int) -> "Pieces":
        from sentencepiece import SentencePieceTrainer

        chosen = sample(runs, _MOST_TRAINING_LINES) or ["a"]
        text, model = "".join(chosen), io.BytesIO()
        SentencePieceTrainer.train(
            sentence_iterator=iter(chosen),
            model_writer=model,
            # A small text gets few pieces, or whole clauses would become words.
            vocab_size=max(min(most_pieces, len(text) // 100), len(set(text)) + 100),
            hard_vocab_limit=False,
            normalization_rule_name="identity",
            split_by_unicode_script=lacks_spaces(chosen),  # else a sign that is a letter would end every piece
            add_dummy_prefix=False,
            max_sentence_length=2**30,
            num_threads=1,
            minloglevel=2,
        )
        return cls(model.getvalue())

    def split(self, text: str) -> list[str]:
        return self._processor.encode(text, out_type=str)

    def subwords(self, word: str, with_signs: bool = False) -> list[str]:
        """Split a word into subwords, all but the last with a tie.

        With `with_signs`, a word may hold more than letters and digits: `'`, `+`, accents and vowel signs. No subword
        is made of those alone, so none can be taken for punctuation.
        """
        is_subword = _subword_test(with_signs)
        if not is_subword(word) or TIE in word:
            return [word]
        pieces: list[str] = []
        for piece in self.split(word):
            if pieces and not (is_subword(piece) and is_subword(pieces[-1])):
                pieces[-1] += piece
            else:
                pieces.append(piece)
        return [*(piece + TIE for piece in pieces[:-1]), pieces[-1]]


def join_subwords(parts: Sequence[str], with_signs: bool = False) -> list[str]:
    """Join subwords into words. A subword that nothing continues only loses its tie."""
    if TIE not in "".join(parts):
        return list(parts)
    is_subword = _subword_test(with_signs)
    words: list[str] = []
    is_open = False
    for part in parts:
        letters = part[:-1] if part.endswith(TIE) and is_subword(part[:-1]) else part
        if is_open and is_subword(letters):
            words[-1] += letters
        else:
            words.append(letters)
        is_open = letters != part
    return words


def _subword_test(with_signs: bool) -> Callable[[str], bool]:
    return (lambda text: text.isalnum() or bool(_WITH_A_LETTER.match(text))) if with_signs else str.isalnum


def longest_matches(run: str, known: Container[str]) -> list[str]:
    """Split a run from the left, at the longest known word each time. What lies between those stays in one piece."""
    words: list[str] = []
    start = unknown_from = 0
    while start < len(run):
        ends = range(min(len(run), start + _LONGEST_KNOWN_WORD), start, -1)
        if (end := next((end for end in ends if run[start:end] in known), None)) is None:
            start += 1
        else:
            words += [run[unknown_from:start], run[start:end]]
            start = unknown_from = end
    return list(filter(None, [*words, run[unknown_from:]]))
