"""Prepares a model for translating: imports one of Moses, and applies the caller's settings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np

from neureo.core.errors import NeureoError
from neureo.data.config import validated
from neureo.moses.system import read_system
from neureo.search.hardware import engine_for
from neureo.search.settings import Engine, SearchSettings
from neureo.search.weights import UNKNOWN_WORD_NAME, Features
from neureo.translator.glossary import glossary_pairs
from neureo.translator.model import Model
from neureo.translator.settings import ModelSpec
from neureo.translator.source import XmlInput


def load_moses(path: Path) -> Model:
    """Load the system of a moses.ini as a Neureo model."""
    moses = read_system(path)
    spec = ModelSpec(
        search=moses.search, orientation=moses.orientation, input_format=moses.input_format, moses_escapes=True
    )
    return Model(spec, moses.features, moses.table, moses.lms)


class LoadOptions(NamedTuple):
    """The arguments of `load`, which a pickled translator keeps in order to load its model again."""

    engine: Engine
    device: str | None
    threads: int | None
    weights: Mapping[str, float | Sequence[float]]
    glossary: str | PathLike[str] | Mapping[str, str] | list[tuple[str, str]] | None
    xml_input: XmlInput | None
    allow_code: bool
    search: dict[str, Any]

    def check(self) -> None:
        """Refuse a wrong argument before the model is loaded."""
        validated(SearchSettings, self.search)
        if self.threads is not None and self.threads < 1:
            raise NeureoError(f"{self.threads} threads cannot work. Give 1 or more.")
        if self.xml_input not in (None, *get_args(XmlInput)):
            raise NeureoError(f"`xml_input` cannot be {self.xml_input!r}. Choose exclusive or inclusive.")
        engine_for(self.engine, "cpu", has_neural_state=False)

    def reweighted(self, model: Model) -> Model:
        return replace(model, features=_reweighted(model.features, self.weights)) if self.weights else model

    def terms(self, model: Model) -> list[tuple[str, str]] | None:
        """Read the glossary, whose columns the model's languages pick."""
        if self.glossary is None or isinstance(self.glossary, list):
            return self.glossary
        return glossary_pairs(self.glossary, (model.source_text.steps.language, model.target_text.steps.language))


def _reweighted(features: Features, weights: Mapping[str, float | Sequence[float]]) -> Features:
    names, given = [*(feature.name for feature in features.listed), UNKNOWN_WORD_NAME], {}
    for name, values in weights.items():
        if name not in names:
            raise NeureoError(f"`weights` names an unknown feature, {name}. Choose from {', '.join(names)}.")
        try:
            given[name] = np.asarray_chkfinite(values, float).ravel().tolist()
        except (TypeError, ValueError):
            raise NeureoError(f"{values!r} are no weights for {name}. Give a number, or a list of numbers.") from None
    unknown = given.get(UNKNOWN_WORD_NAME, [features.unknown_word_weight])
    if len(unknown) != 1:
        raise NeureoError(f"{UNKNOWN_WORD_NAME} takes 1 weight, not {len(unknown)}. Mend `weights`.")
    return replace(features.reweighted(given), unknown_word_weight=unknown[0])
