"""Words for text without spaces, and subwords on request."""

import io
from collections.abc import Container, Sequence

from neureo.text.scripts import sample

TIE = "\u2040"  # ends a subword that the next one continues

_MOST_TRAINING_LINES = 500_000
_LONGEST_KNOWN_WORD = 20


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
            add_dummy_prefix=False,
            max_sentence_length=2**30,
            num_threads=1,
            minloglevel=2,
        )
        return cls(model.getvalue())

    def split(self, text: str) -> list[str]:
        return self._processor.encode(text, out_type=str)

    def subwords(self, word: str) -> list[str]:
        *first, last = self.split(word) if word.isalnum() else [word]
        return [*(piece + TIE for piece in first), last]


def join_subwords(parts: Sequence[str]) -> list[str]:
    """A subword that nothing continues only loses its tie."""
    words: list[str] = []
    is_open = False
    for part in parts:
        letters = part[:-1] if part.endswith(TIE) and part[:-1].isalnum() else part
        if is_open and letters.isalnum():
            words[-1] += letters
        else:
            words.append(letters)
        is_open = letters != part
    return words


def longest_matches(run: str, known: Container[str]) -> list[str]:
    """From the left, the longest known word each time. What lies between known words stays in one piece."""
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
