"""What search knows of a feature: its kind. The third kind needs PyTorch, and is in `neural.py`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from neureo.features.options import Options, PhrasePair
from neureo.lm.kneser_ney import estimate
from neureo.lm.table import LmTable
from neureo.phrases.table import PhraseTable
from neureo.ragged import Ragged
from neureo.settings import Settings
from neureo.text.sentence import Sentence

ScorerKind = Literal["option", "stream", "state"]

LONGEST_JUMP = 32  # to a stream, longer jumps are this long
NO_TOKEN = -1
NGRAMS_FILE = "ngrams.safetensors"


@dataclass(frozen=True, eq=False)
class Training:
    """The linked text that the phrase table is taken from."""

    source: Sequence[Sentence]
    target: Sequence[Sequence[str]]
    links: Ragged
    seed: int

    def __iter__(self) -> Iterator[PhrasePair]:
        for index, (source, target) in enumerate(zip(self.source, self.target, strict=True)):
            yield PhrasePair(source.words, target, [(i, j) for i, j in self.links.row(index).tolist()])


@dataclass(frozen=True, eq=False)
class Host:
    """The model that a feature is loaded into."""

    table: PhraseTable
    waw: Any = None  # the WaW model of the text that search sees
    device: str = "cpu"


class Scorer(ABC):
    """Gives a derivation one or more values. It is made from its arguments, and then either fitted or loaded."""

    kind: ClassVar[ScorerKind]
    start_weights: tuple[float, ...] = (0.05,)  # one for each value: where tuning starts

    def fit(self, training: Training, folder: Path) -> None:  # noqa: B027
        """Learn, and write all that `load` needs into the folder."""

    def load(self, folder: Path, host: Host) -> None:  # noqa: B027
        """Get ready to score. After this, several threads may score at once."""


class OptionScore(Scorer):
    """Values for each translation option, from the source and the option alone."""

    kind = "option"

    @abstractmethod
    def score(self, options: Options) -> ArrayLike:
        """[option, value], or [option] for one value."""


class Stream(Scorer):
    """An n-gram model over the tokens that each step emits: at most one for its jump, then those of its option."""

    kind = "stream"
    ngrams: LmTable

    @abstractmethod
    def encode(self, options: Options) -> Ragged:
        """[option][token]: ids in the vocabulary of `ngrams`."""

    def jump_token(self, jump: int) -> str | None:
        """For a step that skips `jump` words; it is negative backwards, and 0 for a monotone step."""
        return None

    def jump_ids(self) -> np.ndarray:
        """[LONGEST_JUMP + jump]"""
        tokens = [self.jump_token(jump) for jump in range(-LONGEST_JUMP, LONGEST_JUMP + 1)]
        encode = self.ngrams.vocabulary.encode
        return np.array([NO_TOKEN if token is None else encode([token])[0] for token in tokens], np.int32)

    def load(self, folder: Path, host: Host) -> None:
        self.ngrams = LmTable.load(folder / NGRAMS_FILE)


class NgramStream(Stream):
    """A stream that needs only `tokens`. Its Kneser-Ney model is estimated from the tokens of the training pairs."""

    order: int = 5

    @abstractmethod
    def tokens(self, pair: PhrasePair) -> Sequence[str]:
        """For a training pair or an option. A token holds no line end."""

    def fit(self, training: Training, folder: Path) -> None:
        save_ngrams([self.tokens(pair) for pair in training], self.order, folder)

    def encode(self, options: Options) -> Ragged:
        return self.ngrams.vocabulary.encode_all([self.tokens(pair) for pair in options])


class FeatureRecipe(Settings):
    """The settings of a feature."""

    waw_model: ClassVar[str | None] = None  # the kind of WaW model whose encoder it shares

    def scorers(self) -> dict[str, Scorer]:
        """Its parts, neither fitted nor loaded, by their names in n-best lists."""
        raise NotImplementedError


def save_ngrams(sentences: Sequence[Sequence[str]], order: int, folder: Path) -> LmTable:
    ngrams = LmTable.from_ngrams(estimate(sentences, order))
    ngrams.save(folder / NGRAMS_FILE)
    return ngrams
