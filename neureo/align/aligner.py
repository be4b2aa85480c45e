"""The word aligner: two HMMs that agree, joined with a pretrained encoder if the settings name one."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from neureo.align.agreement import Model
from neureo.align.hmm import JUMPS
from neureo.align.picks import Picks
from neureo.align.settings import AlignSettings
from neureo.align.similarities import Similarities, compare_words
from neureo.align.training import (
    FIRST_WORD_CLASS,
    FLAT_PASSES,
    Parameters,
    Schedule,
    Sides,
    blocks,
    in_runs,
    model_of,
    stems_of,
    train,
)
from neureo.align.words import Text, encode_side, without_overlong
from neureo.console import progress
from neureo.errors import InputError
from neureo.ragged import Ragged
from neureo.storage import load_arrays, save_arrays
from neureo.text.prepared import split_tokens
from neureo.text.vocabulary import Vocabulary

_FORMAT, _FIRST_FORMAT = "aligner 2", "aligner 1"
_FIRST_RECIPE = Schedule(
    short_cut=None, spelling_weight=0, unseen_pairs=1, least_agreement=0.01, least_attachment=2, unescape=False
)


@dataclass(frozen=True)
class Aligner:
    settings: AlignSettings
    _recipe: Schedule
    _vocabulary: Vocabulary
    _learned: Parameters

    def align(
        self,
        source: Text,
        target: Text,
        similarities: Similarities | None = None,
        device: str = "cpu",
        threads: int = 1,
    ) -> Ragged:
        """Links for any tokenised pairs. A pair with a side over the limit on tokens gets none.

        An encoder reads all of them, unless `similarities` brings what it has read.
        """
        if self.settings.encoder and similarities is None:
            similarities = compare_words(source, target, self.settings, sample=False, device=device)
        vocabulary = Vocabulary.from_array(self._vocabulary.to_array())  # a copy, to which new words are added
        sides = _encode(source, target, vocabulary, self.settings, self._recipe)
        model = model_of(self._learned, len(vocabulary), self._recipe)
        return self._links(model, sides, similarities, device, threads)

    def split(self, line: str) -> list[str]:
        """A tokenised line's words. An aligner of the first format was trained to split at no-break spaces too."""
        return line.split() if self._recipe == _FIRST_RECIPE else split_tokens(line)

    def save(self, path: Path) -> None:
        arrays = {"words": self._vocabulary.to_array(), **self._learned._asdict()}
        metadata = {"format": _FORMAT, "settings": self.settings.model_dump(), "recipe": self._recipe._asdict()}
        save_arrays(path, arrays, metadata)

    @classmethod
    def load(cls, path: Path) -> "Aligner":
        arrays, metadata = load_arrays(path)
        try:
            vocabulary = Vocabulary.from_array(arrays.pop("words"))
            if metadata["format"] == _FORMAT:
                recipe, learned = TypeAdapter(Schedule).validate_python(metadata["recipe"]), Parameters(**arrays)
            elif metadata["format"] == _FIRST_FORMAT:
                recipe, learned = _FIRST_RECIPE, _from_first_format(**arrays)
            else:
                raise ValueError(f"its format is {metadata['format']!r}")
            return cls(AlignSettings(**metadata["settings"]), recipe, vocabulary, _checked(learned, len(vocabulary)))
        except (KeyError, TypeError, ValueError) as error:
            cause = f"is not an aligner that this version can read ({str(error).splitlines()[0]})"
            raise InputError(path, None, cause, "Make one with `neureo align --save`") from None

    def _links(
        self, model: Model, sides: Sides, similarities: Similarities | None, device: str, threads: int
    ) -> Ragged:
        picks = Picks(*sides)
        if similarities is not None:
            from neureo.align.joining import pick_with_encoder  # imports PyTorch

            pick_with_encoder(model, sides, similarities, picks, device, threads)
        else:
            with progress("Aligning", sides[0].forms.row_count, "pair") as advance:
                for block in blocks(model, sides, in_runs(sides), threads):
                    picks.choose(block, block.forward * block.reverse, float(self._recipe.least_agreement))
                    picks.attach(block, float(self._recipe.least_attachment))
                    advance(len(block.sentences))
        return picks.links(self.settings.symmetrization)


def train_aligner(
    source: Text,
    target: Text,
    settings: AlignSettings,
    similarities: Similarities | None = None,
    device: str = "cpu",
    threads: int = 1,
) -> tuple[Aligner, Ragged]:
    """An aligner for tokenised pairs, and its links for them. An encoder runs here unless `similarities` is given."""
    if settings.encoder and similarities is None:
        similarities = compare_words(source, target, settings, sample=True, device=device)
    vocabulary, recipe = Vocabulary(), Schedule()
    sides = _encode(source, target, vocabulary, settings, recipe)
    with progress("Training the aligner", (FLAT_PASSES + settings.iterations) * len(source), "pair") as advance:
        learned = train(sides, len(vocabulary), recipe, settings.iterations, threads, advance)
    aligner = Aligner(settings, recipe, vocabulary, learned)
    return aligner, aligner._links(model_of(learned, len(vocabulary), recipe), sides, similarities, device, threads)


def _encode(source: Text, target: Text, vocabulary: Vocabulary, settings: AlignSettings, recipe: Schedule) -> Sides:
    cuts = [settings.prefix_length]
    if recipe.short_cut and (settings.prefix_length is None or settings.prefix_length > recipe.short_cut):
        cuts.append(recipe.short_cut)
    source, target = without_overlong(source, target)
    return encode_side(source, vocabulary, cuts, recipe.unescape), encode_side(
        target, vocabulary, cuts, recipe.unescape
    )


def _from_first_format(keys: np.ndarray, pairs: np.ndarray, empty: np.ndarray, jumps: np.ndarray) -> Parameters:
    """It counted the jumps of all words together, and had one count for the long ones of both directions."""
    if jumps.shape != (2, JUMPS - 1):
        raise ValueError("its arrays do not fit together")
    near, far = np.split(np.maximum(jumps, 0), [JUMPS - 2], axis=1)
    leaving = np.repeat(np.hstack([far / 20, near, far / 20])[:, None] + 1, FIRST_WORD_CLASS, axis=1)
    return Parameters(keys, pairs, empty, np.full(empty.shape, -1, np.int32), leaving, np.ones_like(leaving))


def _checked(learned: Parameters, size: int) -> Parameters:
    classes = max(learned.leaving.size // (2 * JUMPS), FIRST_WORD_CLASS)
    by_pair, by_stem, by_class = (learned.keys.size,), (2, size), (2, classes, JUMPS)
    types = ("int64", "float32", "float64", "int32", "float64", "float64")
    shapes = (by_pair, by_pair, by_stem, by_stem, by_class, by_class)
    if [(array.dtype.name, array.shape) for array in learned] != list(zip(types, shapes, strict=True)):
        raise ValueError("its arrays do not fit together")
    if any(((stems < 0) | (stems >= size)).any() for stems in stems_of(learned.keys)):
        raise ValueError("it pairs words that it does not have")
    if (learned.classes >= classes).any():
        raise ValueError("it has word classes without jumps")
    numbers = (learned.pairs, learned.empty, learned.leaving, learned.taking)
    if not all((np.isfinite(array) & (array >= 0)).all() for array in numbers):
        raise ValueError("it has counts that are negative or not finite")
    return learned
