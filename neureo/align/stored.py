"""The file of a saved aligner, in all its formats."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from neureo.align.hmm import JUMPS
from neureo.align.settings import AlignSettings
from neureo.align.training import FIRST_WORD_CLASS, EmSchedule, Parameters, stems_of
from neureo.core.errors import InputError
from neureo.core.storage import load_arrays, save_arrays
from neureo.text.vocabulary import Vocabulary

FIRST_RECIPE = EmSchedule(
    short_cut=None, spelling_weight=0, unseen_pairs=1, least_agreement=0.01, least_attachment=2, unescape=False
)
_FORMATS = "aligner 1", "aligner 2", "aligner 3"

Contents = tuple[AlignSettings, EmSchedule, Vocabulary, Parameters, str | None]


def write_aligner(path: Path, contents: Contents) -> None:
    settings, recipe, vocabulary, learned, commit = contents
    described = {"settings": settings.model_dump(), "recipe": recipe._asdict(), "encoder_commit": commit}
    save_arrays(path, {"words": vocabulary.to_array(), **learned._asdict()}, {"format": _FORMATS[-1], **described})


def read_aligner(path: Path, opened: tuple[dict[str, np.ndarray], Any] | None = None) -> Contents:
    """Into memory, so that the file can be replaced or removed. `opened` is what `load_arrays` gave for it earlier."""
    mapped, metadata = opened or load_arrays(path)
    try:
        return _contents({name: array.copy() for name, array in mapped.items()}, metadata)
    except (KeyError, TypeError, ValueError) as error:
        cause = f"is not an aligner that this version can read ({str(error).splitlines()[0]})"
        raise InputError(path, None, cause, "Make one with `neureo align --save`") from None


def _contents(arrays: dict[str, np.ndarray], metadata: Any) -> Contents:
    vocabulary = Vocabulary.from_array(arrays.pop("words"))
    if metadata["format"] not in _FORMATS:
        raise ValueError(f"its format is {metadata['format']!r}")
    if metadata["format"] == _FORMATS[0]:
        recipe, learned = FIRST_RECIPE, _from_first_format(**arrays)
    else:
        recipe, learned = TypeAdapter(EmSchedule).validate_python(metadata["recipe"]), Parameters(**arrays)
    commit = metadata.get("encoder_commit")
    return AlignSettings(**metadata["settings"]), recipe, vocabulary, _checked(learned, len(vocabulary)), commit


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
