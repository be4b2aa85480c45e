"""Defines the kinds of feature that plug into search. `NeuralState` needs PyTorch, and so is in `neural.py`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.errors import NeureoError
from neureo.core.settings import Settings
from neureo.data.corpus import words_of
from neureo.data.layers import Layer
from neureo.features.options import LONGEST_JUMP, NO_TOKEN, Options, PhrasePair, Translations
from neureo.lattice.graph import Lattice
from neureo.lm.settings import Compression
from neureo.lm.table import LmTable
from neureo.lm.training import estimate_to_table
from neureo.phrases.table import PhraseTable
from neureo.text.sentence import Sentence
from neureo.waw.pairs import WawModel
from neureo.waw.settings import WawSettings

ScorerKind = Literal["option", "stream", "state", "sentence"]  # as models store them; "stream" is `NgramFeature`

NGRAMS_FILE = "ngrams.safetensors"


@dataclass(frozen=True, eq=False)
class Training:
    """The word-aligned text that the phrase table is extracted from."""

    source: Sequence[Sentence]
    target: Sequence[Sequence[str]]
    links: Ragged
    seed: int
    compression: Compression = Compression()  # noqa: RUF009
    work: Path | None = None  # a folder that outlasts a stop

    @cached_property
    def words(self) -> Layer:
        """The words of `source`. `Layer.of(target)` is the other side; neither is a copy if the text is stored."""
        return words_of(self.source)

    def __iter__(self) -> Iterator[PhrasePair]:
        for index, (source, target) in enumerate(zip(self.source, self.target, strict=True)):
            yield PhrasePair(source.words, target, [(i, j) for i, j in self.links.row(index).tolist()])


@dataclass(frozen=True, eq=False)
class Host:
    """The model that a feature is loaded into."""

    table: PhraseTable
    waw: WawModel | None = None  # that of the text that search sees
    device: str = "cpu"


class Scorer(ABC):
    """Gives a derivation one or more values. It is made from its arguments, and then either fitted or loaded."""

    kind: ClassVar[ScorerKind]
    start_weights: tuple[float, ...] = (0.05,)  # one for each value: where tuning starts

    def fit(self, training: Training, folder: Path) -> None:  # noqa: B027
        """Learn, and write all that `load` needs into the folder."""

    def load(self, folder: Path, host: Host) -> None:  # noqa: B027
        """Get ready to score. After this, several threads may score at once."""

    def encode_inputs(self, inputs: Sequence[Lattice]) -> Sequence[Any] | None:
        """Return anything for each input, such as an encoder's states. Tuning asks once, however often it decodes."""
        return None

    def encodings_of(self, batch: Options | Translations) -> list[Any]:
        """Return what `encode_inputs` gave for each input of the batch."""
        return [source.encoding[id(self)] for source in batch.inputs]


class WawSource(Scorer):
    """A feature whose network also scores jumps. Search takes its WaW scores from these, if a model has any."""

    @abstractmethod
    def encode_with_waw(self, inputs: Sequence[Lattice], reach: int) -> tuple[Sequence[Any], list[np.ndarray]]:
        """Return `encode_inputs`, and from the same pass `WawModel.pair_scores` of the inputs with a sentence."""


class OptionScore(Scorer):
    """A feature that scores each translation option from the source and the option alone."""

    kind = "option"

    @abstractmethod
    def score(self, options: Options) -> ArrayLike:
        """Return the values [option, value], or [option] for one value."""


class SentenceScore(Scorer):
    """A feature of finished translations. It reranks the best few that search found without it."""

    kind = "sentence"
    candidates: int = 100  # different translations of each input, or more if a longer list is asked for

    @abstractmethod
    def score(self, translations: Translations) -> ArrayLike:
        """Return the values [translation, value], or [translation] for one value."""


class NgramFeature(Scorer):
    """An n-gram model over the tokens that each step emits: at most one for its jump, then those of its option."""

    kind = "stream"
    ngrams: LmTable

    @abstractmethod
    def encode(self, options: Options) -> Ragged:
        """Return the tokens [option][token], as ids in the vocabulary of `ngrams`."""

    def jump_token(self, jump: int) -> str | None:
        """Return the token for a step that skips `jump` words: negative backwards, and 0 for a monotone step."""
        return None

    def jump_ids(self) -> np.ndarray:
        """Return the id of each jump's token, [LONGEST_JUMP + jump]."""
        tokens = [self.jump_token(jump) for jump in range(-LONGEST_JUMP, LONGEST_JUMP + 1)]
        encode = self.ngrams.vocabulary.encode
        return np.array([NO_TOKEN if token is None else encode([token])[0] for token in tokens], np.int32)

    def load(self, folder: Path, host: Host) -> None:
        self.ngrams = LmTable.load(folder / NGRAMS_FILE)


class NgramStream(NgramFeature):
    """An n-gram feature that needs only `tokens`. Its Kneser-Ney model is estimated from the training pairs."""

    order: int = 5

    @abstractmethod
    def tokens(self, pair: PhrasePair) -> Sequence[str]:
        """Return the tokens of a training pair or an option. A token holds no line end."""

    def fit(self, training: Training, folder: Path) -> None:
        save_ngrams(Layer.of(map(self.tokens, training)), self.order, training, folder)

    def encode(self, options: Options) -> Ragged:
        return self.ngrams.vocabulary.encode_all([self.tokens(pair) for pair in options])


class NetworkJob(NamedTuple):
    """How a feature's network is trained."""

    settings: WawSettings
    seed: int


class FeatureRecipe(Settings):
    """The settings of a built-in feature, which make its scorers."""

    waw_model: ClassVar[str | None] = None  # the kind of network that it supplies as the system's WaW model

    def networks(self, system: NetworkJob) -> dict[str, NetworkJob]:
        """Return the jobs that replace `fit`, by the part that loads each. `system` is the config's own."""
        return {}

    def scorers(self) -> dict[str, Scorer]:
        """Return the parts, neither fitted nor loaded, by their names in n-best lists."""
        raise NotImplementedError


def checked_values(name: str, scorer: Scorer, given: Any, count: int) -> np.ndarray:
    """Check what a feature's `score` gave for `count` items, and return it as [item, value]."""
    shape = (count, len(scorer.start_weights))
    values = np.asarray(given.detach().float().cpu() if hasattr(given, "detach") else given).astype(np.float32)
    if values.shape != shape and (*values.shape, 1) != shape:
        raise NeureoError(f"The feature {name} gave scores of shape {values.shape}. Give {shape}.")
    if not np.isfinite(values).all():
        raise NeureoError(f"The feature {name} gave a score that is not a finite number. Mend or retrain it.")
    return values.reshape(shape)


def save_ngrams(text: Layer, order: int, training: Training, folder: Path, name: Callable[[Any], str] = str) -> LmTable:
    """Estimate and store an n-gram feature's model. Its tokens are the values of `text`, spelt by `name`."""
    prune, bits = training.compression.chosen_for(Layer.of(training.target).token_count)
    work = training.work and training.work / folder.name
    return estimate_to_table([text], order, prune, bits, folder / NGRAMS_FILE, work, name)


class EncodedInput(NamedTuple):
    """What the features and the WaW model make of one input before search."""

    pair_scores: np.ndarray | None  # None for a lattice without a sentence, or a model without WaW
    encoding: dict[int, Any]  # read by `Scorer.encodings_of`


def encode_inputs(
    inputs: Sequence[Lattice], scorers: Mapping[str, Scorer], waw: WawModel | None, reach: int
) -> list[EncodedInput]:
    """Encode each input once. Its WaW scores are the mean of those that features give, or else those of `waw`."""
    encodings: list[dict[int, Any]] = [{} for _ in inputs]
    waw_scores = []
    for name, scorer in scorers.items() if inputs else ():
        made: Sequence[Any] | None
        if isinstance(scorer, WawSource):
            made, matrices = scorer.encode_with_waw(inputs, reach)
            waw_scores.append(matrices)
        elif (made := scorer.encode_inputs(inputs)) is None:
            continue
        if len(made) != len(inputs):
            raise NeureoError(f"The feature {name} encoded {len(made)} of {len(inputs)} inputs. Give one for each.")
        for encoding, item in zip(encodings, made, strict=True):
            encoding[id(scorer)] = item
    if not waw_scores and waw is not None:
        waw_scores.append(waw.pair_scores([each.sentence for each in inputs if each.sentence is not None], reach))
    means = (sum(its[1:], its[0]) / len(its) for its in zip(*waw_scores, strict=True))
    return [
        EncodedInput(next(means) if waw_scores and lattice.sentence is not None else None, encoding)
        for lattice, encoding in zip(inputs, encodings, strict=True)
    ]


class ExtraOption(NamedTuple):
    """An extra translation option, with the scores that a row of the phrase table would have."""

    words: Sequence[str]
    links: Sequence[tuple[int, int]]
    scores: Sequence[float]
    orientation: Sequence[float] = (0.0,) * 6
    is_guess: bool = False  # whether it pays the penalty of an unknown word, as the copy does
    values: Sequence[float] = ()  # of the feature that generates it


class ExtraOptions(NamedTuple):
    """The extra options of one input, as arrays. Translations of the same words come together."""

    paths: Ragged  # [option][word] int32: edges of the lattice
    words: list[str]  # end to end
    lengths: np.ndarray  # [option]
    links: Ragged  # [option][link, (source, target)] int32, sorted
    scores: np.ndarray  # [option, score]
    orientations: np.ndarray  # [option, 6]
    is_guess: np.ndarray  # [option]
    values: np.ndarray  # [option, value]

    @classmethod
    def of(cls, placed: Sequence[tuple[Sequence[int], ExtraOption]]) -> "ExtraOptions | None":
        """Join options that each come with their path through the lattice. Return None if there are none."""
        if not placed:
            return None
        paths, options = zip(*placed, strict=True)
        words, links, *numbers = zip(*options, strict=True)
        return cls(
            Ragged(np.array(list(chain(*paths)), np.int32), offsets_of(list(map(len, paths)))),
            list(chain(*words)),
            np.array(list(map(len, words))),
            Ragged(np.array(list(chain(*links)), np.int32).reshape(-1, 2), offsets_of(list(map(len, links)))),
            *map(np.array, numbers),
        )


class OptionGenerator(OptionScore):
    """A feature that generates extra translation options, which other features score as they do the table's.

    Its own values are 0 for every option that it did not generate.
    """

    # Whether an option that the table also has becomes that pair, with its scores and links, whatever the table limit.
    joins_table: ClassVar[bool] = False

    @abstractmethod
    def extra_options(self, lattice: Lattice) -> ExtraOptions | None:
        """Return an input's extra options. It is called once for each input, perhaps by several threads at once."""

    def score(self, options: Options) -> np.ndarray:
        scores = np.zeros((len(options), len(self.start_weights)), np.float32)
        if self in options.extra_values:
            first, values = options.extra_values[self]
            own = np.flatnonzero((first <= options.extra) & (options.extra < first + len(values)))
            scores[own] = values[options.extra[own] - first]
        return scores
