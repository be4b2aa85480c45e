"""Trains a language model on a text, and stores it as the decoder's table or as an ARPA file."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from neureo.core.console import notice, tracked
from neureo.core.errors import InputError
from neureo.data.layers import Layer, LayerWriter
from neureo.data.reader import name_of, read_lines
from neureo.data.tokenized import without_markers
from neureo.lm.arpa import RESERVED, write_arpa
from neureo.lm.counting import scratch_folder, value_counts
from neureo.lm.kneser_ney import estimate_on_disk
from neureo.lm.lookup import FLOAT_BITS
from neureo.lm.table import LmTable
from neureo.text.escapes import escape, split_tokens, unescape

MOST_IN_SLOTS = 2**24  # n-grams, which take about 100 bytes each while their slots are filled


def estimate_to_table(
    layers: Sequence[Layer],
    order: int,
    prune: Sequence[int],
    bits: int,
    out: Path,
    work: Path | None = None,
    name: Callable[[Any], str] = str,
) -> LmTable:
    """Estimates a model and stores it for the decoder. With `work`, a stopped job goes on where it was.

    A small model with unquantised scores gets the quicker layout, a hash table.
    """
    with nullcontext(work) if work else scratch_folder(out.parent) as folder:
        model = estimate_on_disk(layers, order, prune, folder, name)
        if bits == FLOAT_BITS and sum(model.counts) <= MOST_IN_SLOTS:
            model.write_table(folder / out.name, bits)
            LmTable.load(folder / out.name).with_slots().save(out)
        else:
            model.write_table(out, bits)
    return LmTable.load(out)


def estimate_to_arpa(text: Path, order: int, out: Path, prune: Sequence[int] = ()) -> int:
    """Estimates a model as an ARPA file that spells each word as the text does. Returns the number of n-grams."""
    with scratch_folder(out.parent) as work:
        writer = LayerWriter(work, "text")
        lines = tracked(without_markers(read_lines(text), text), f"Reading {name_of(text)}", unit="line")
        writer.add(map(split_tokens, lines))
        layer = writer.close()
        if not layer.token_count:
            raise InputError(text, None, "holds no words", "Give tokenised text, one sentence per line")
        commonest_last = np.argsort(-value_counts(layer), kind="stable")[::-1].tolist()
        spellings = {unescape(spelling): spelling for spelling in map(layer.values.__getitem__, commonest_last)}
        if repeats := len(layer.values) - len(spellings):
            notice(
                f"{name_of(text)}: {repeats} words occur with and without escapes; writing their commoner spellings."
            )
        model = estimate_on_disk([layer], order, prune, work, unescape)
        write_arpa(model, out, lambda word: escape(word) if word in RESERVED else spellings[word])
        del layer  # Windows cannot remove a file that is mapped
        return sum(model.counts)
