"""Gathers the extra translation options of a task: those that users give, and those that features generate."""

from collections.abc import Sequence
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from neureo.align.order import reference_orders
from neureo.core.arrays import Ragged, offsets_of
from neureo.features.kinds import ExtraOption, ExtraOptions
from neureo.phrases.table import LOG_FLOOR
from neureo.search.problem.arrays import EXTRA, ExtraArrays
from neureo.search.problem.inputs import SearchInput, SearchModels


class Gathered(NamedTuple):
    """The extra options of a task, with what only Python reads of them."""

    extras: ExtraArrays
    words: list[str]  # the spelling of `extras.targets`
    values: dict[object, tuple[int, np.ndarray]]  # see `Options.extra_values`


def gather_extra_options(inputs: Sequence[SearchInput], models: SearchModels, bounds: np.ndarray) -> Gathered:
    """Join the extra options of all inputs into arrays, and fill in their bounds."""
    score_count = models.table.scores.shape[1]
    parts: list[ExtraOptions] = [_nothing(score_count)]
    kinds, values = [(0, False, False)], dict[object, tuple[int, np.ndarray]]()  # (input, is forced, joins table)
    for generator in [None, *models.generators.values()]:
        first_part = len(parts)
        for index, source in enumerate(inputs):
            if generator is not None and generator not in source.extra_options:
                source.extra_options[generator] = generator.extra_options(source.lattice)
            if its := _by_user(source, score_count) if generator is None else source.extra_options[generator]:
                parts.append(its)
                kinds.append((index, generator is None, generator is not None and generator.joins_table))
        if generator is not None and parts[first_part:]:
            own = np.concatenate([part.values for part in parts[first_part:]])
            values[generator] = sum(len(part.lengths) for part in parts[:first_part]), own

    inputs_of, *flags = np.repeat(kinds, [len(part.lengths) for part in parts], 0).T
    bounds["extra"] = offsets_of(np.bincount(inputs_of, minlength=len(inputs)))
    words = list(chain.from_iterable(part.words for part in parts))
    paths, links = Ragged.concatenated([it.paths for it in parts]), Ragged.concatenated([it.links for it in parts])
    extras, starts = np.empty(len(inputs_of), EXTRA), np.concatenate([source.lattice.starts for source in inputs])
    extras["start"] = starts[bounds["edge"][inputs_of] + paths.values[paths.offsets[:-1]]]
    extras["is_forced"], extras["joins_table"] = flags
    extras["is_guess"] = np.concatenate([part.is_guess for part in parts])
    word_offsets = offsets_of(np.concatenate([part.lengths for part in parts]))
    arrays = ExtraArrays(
        np.lexsort((extras["start"], inputs_of)),
        extras,
        paths,
        Ragged(models.table.target_vocabulary.encode(words), word_offsets),
        links,
        reference_orders(links, paths.lengths) if models.with_waw and len(extras) else parts[0].paths,
        np.concatenate([part.scores for part in parts], dtype=np.float32),
        np.concatenate([part.orientations for part in parts], dtype=np.float32),
    )
    return Gathered(arrays, words, values)


def _by_user(source: SearchInput, score_count: int) -> ExtraOptions | None:
    """Return the user's translations. With constraints a lattice has one path, so an edge has its start's number."""
    placed = []
    for start, end, words, log_prob, *_ in source.constraints.translations if source.constraints else ():
        links = list(product(range(end - start), range(len(words))))
        placed.append((range(start, end), ExtraOption(words, links, [max(log_prob, LOG_FLOOR)] * score_count)))
    return ExtraOptions.of(placed)


def _nothing(score_count: int) -> ExtraOptions:
    paths, links = (Ragged(np.empty(shape, np.int32), np.zeros(1, np.int64)) for shape in (0, (0, 2)))
    none = np.empty(0, np.int64)
    return ExtraOptions(paths, [], none, links, np.empty((0, score_count)), np.empty((0, 6)), none, none)
