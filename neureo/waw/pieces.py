"""Reads sentences for the models with an encoder: words as subword pieces, with their tags and chunk labels."""

import io
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
import sentencepiece

from neureo.core.arrays import Ragged, offsets_of
from neureo.data.corpus import Corpus
from neureo.text.sentence import Sentence
from neureo.text.vocabulary import BEGIN, MARKERS, Vocabulary
from neureo.waw.pairs import Pairs
from neureo.waw.readers import Annotator, Encoded, Inputs, overlapping_windows
from neureo.waw.settings import WawSettings

_PIECES_FILE = "pieces.model"
_MOST_CHARACTERS = 100  # of a word; a longer one is represented by its two ends


class Splitter(Protocol):
    """Splits words into subword pieces: learned ones, or those of a pretrained encoder."""

    def split(self, words: list[str]) -> list[list[int]]:
        """Returns the ids of each word's pieces, of which there is at least one."""
        ...

    def inputs(self, pieces: Ragged) -> Inputs:
        """Returns what the network needs to give each piece of these sentences a vector."""
        ...

    def save(self, folder: Path) -> None: ...


class LearnedPieces:
    """Splits words by SentencePiece. A word's last piece has an id of its own, as endings say most about syntax."""

    def __init__(self, model: bytes) -> None:
        self._model = model
        self._processor = sentencepiece.SentencePieceProcessor()
        try:
            self._processor.load_from_serialized_proto(model)
        except RuntimeError as error:
            raise ValueError(f"{_PIECES_FILE} does not parse") from error

    @classmethod
    def learn(cls, sentences: Iterable[Sequence[str]], count: int) -> "LearnedPieces":
        frequencies = Counter(chain.from_iterable(sentences))
        characters = set(chain.from_iterable(frequencies))
        model = io.BytesIO()
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=(_repeated(_shortened(word), times) for word, times in frequencies.items()),
            model_writer=model,
            model_type="bpe",
            vocab_size=max(count, len(characters) + 8),  # every character and control symbol is a piece
            hard_vocab_limit=False,
            max_sentence_length=2**30,
            minloglevel=2,
        )
        return cls(model.getvalue())

    def __len__(self) -> int:
        return 2 * len(self._processor)

    def split(self, words: list[str]) -> list[list[int]]:
        size, unknown = len(self._processor), self._processor.unk_id()
        rows = [row or [unknown] for row in self._processor.encode(words, num_threads=1)]
        return [[*row[:-1], row[-1] + size] for row in rows]

    def inputs(self, pieces: Ragged) -> Inputs:
        return {"pieces": pieces.values.astype(np.int64)}

    def save(self, folder: Path) -> None:
        (folder / _PIECES_FILE).write_bytes(self._model)


class PieceReader:
    """The `Reader` of `contextual` models. A sentence has a slot for its start, with no pieces, and one per word."""

    def __init__(self, annotator: Annotator, splitter: Splitter, labels: Vocabulary, window: int) -> None:
        self.annotator, self.splitter, self.labels, self.window = annotator, splitter, labels, window

    @classmethod
    def learn(cls, corpus: Corpus, annotator: Annotator, settings: WawSettings) -> Self:
        labels = Vocabulary(label for sentence in corpus.source for label in chain(*_labels_of(annotator(sentence))))
        encoder = settings.encoder
        if encoder.pretrained is None:
            return cls(annotator, LearnedPieces.learn(corpus.words, encoder.pieces), labels, encoder.window)
        from neureo.waw.pretrained import PretrainedPieces

        return cls(annotator, PretrainedPieces.open(encoder.pretrained, encoder.window), labels, encoder.window)

    def encode(self, sentences: Sequence[Sentence]) -> Encoded:
        distinct = list(dict.fromkeys(chain.from_iterable(sentence.words for sentence in sentences)))
        pieces_of = dict(zip(distinct, self.splitter.split(list(map(_shortened, distinct))), strict=True))
        rows = [pieces_of[word] for sentence in sentences for word in sentence.words]
        starts = offsets_of([len(sentence) for sentence in sentences])
        counts = np.fromiter(map(len, rows), np.int32, len(rows))
        layers = zip(*(_labels_of(self.annotator(sentence)) for sentence in sentences), strict=True)
        labels = np.column_stack([self.labels.encode(chain.from_iterable(layer)) for layer in layers])
        slot_starts = starts + np.arange(len(starts))
        return {
            "pieces": Ragged(np.fromiter(chain.from_iterable(rows), np.int32), offsets_of(counts)[starts]),
            "piece_counts": Ragged(np.insert(counts, starts[:-1], 0), slot_starts),
            "labels": Ragged(np.insert(labels, starts[:-1], BEGIN, axis=0), slot_starts),
        }

    def inputs(self, encoded: Encoded, pairs: Pairs, transposed: bool = False) -> Inputs:
        counts = encoded["piece_counts"]
        windows = overlapping_windows(counts.lengths, self.window)
        first_words = counts.offsets[pairs.sentence] + 1
        stored = encoded.get("piece_states")
        pieces = self.splitter.inputs(encoded["pieces"]) if stored is None else {"piece_states": stored.values}
        return pieces | {
            "piece_slots": np.repeat(np.arange(len(counts.values)), counts.values),
            "piece_scales": np.maximum(counts.values, 1).astype(np.float32) ** np.float32(-0.5),
            "labels": encoded["labels"].values.astype(np.int64),
            "window_slots": windows.items,
            "window_lengths": windows.lengths,
            "slot_cells": windows.cells,
            "i": first_words + pairs.i,
            "j": first_words + pairs.j,
        }

    def blocks(self, pairs: Pairs) -> Iterator[Pairs]:
        yield pairs  # the network encodes the sentences once, and goes through the pairs in blocks itself

    def save(self, folder: Path) -> dict[str, Any]:
        self.splitter.save(folder)
        return {"labels": self.labels.words[len(MARKERS) :]}

    @classmethod
    def load(cls, folder: Path, annotator: Annotator, settings: WawSettings, saved: Mapping[str, Any]) -> Self:
        labels, window = Vocabulary(saved["labels"]), settings.encoder.window
        if settings.encoder.pretrained is None:
            return cls(annotator, LearnedPieces((folder / _PIECES_FILE).read_bytes()), labels, window)
        from neureo.waw.pretrained import PretrainedPieces

        return cls(annotator, PretrainedPieces.load(folder, window), labels, window)


def _labels_of(sentence: Sentence) -> tuple[Sequence[str], Sequence[str]]:
    blank = ["_"] * len(sentence)
    return sentence.tags or blank, sentence.chunks or blank


def _shortened(word: str) -> str:
    return word if len(word) <= _MOST_CHARACTERS else word[: _MOST_CHARACTERS // 2] + word[-_MOST_CHARACTERS // 2 :]


def _repeated(word: str, times: int) -> str:
    """Repeats a word, since SentencePiece takes counts only from a file. A frequent word is one piece below the cap."""
    return " ".join([word] * min(times, 1000))
