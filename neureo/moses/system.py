"""Imports and exports a whole Moses system: an ini with its tables and language models."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from neureo.lm.files import read_lm, write_lm
from neureo.lm.table import LmTable
from neureo.moses.ini import MosesFeature, MosesIni, check_score_count, read_moses_ini, write_moses_ini
from neureo.moses.sections import Kind as MosesKind
from neureo.moses.tables import read_moses_table, write_moses_table
from neureo.phrases.table import PhraseTable
from neureo.search.settings import Orientation, SearchSettings
from neureo.search.weights import UNKNOWN_WORD_NAME, Feature, Features, Kind
from neureo.text.escapes import escape, unescape

_KINDS: dict[MosesKind, Kind] = {
    "table": "table",
    "orientation": "orientation",
    "lm": "lm",
    "distortion": "distortion",
    "word_penalty": "words",
    "phrase_penalty": "phrases",
    "input": "lattice",
}
MOSES_KINDS = {kind: moses_kind for moses_kind, kind in _KINDS.items()}
_LISTED_FIRST = ("lm", "distortion", "orientation")  # Moses' n-best lists start with the features that have state
_NO_THRESHOLD = 1e9


@dataclass(frozen=True, eq=False)
class MosesSystem:
    features: Features
    table: PhraseTable
    lms: list[LmTable]
    search: SearchSettings
    orientation: Orientation | None
    input_format: Literal["text", "plf"]


def read_system(path: Path) -> MosesSystem:
    ini = read_moses_ini(path)
    lms = [read_lm(_file(lm)) for lm in ini.of_kind("lm")]
    (table_feature,) = ini.of_kind("table")
    orientation = next(iter(ini.of_kind("orientation")), None)
    table = read_moses_table(_file(table_feature), _file(orientation) if orientation else None)
    check_score_count(path, table_feature, table.scores.shape[1])
    features = Features(
        tuple(
            Feature(feature.name, _KINDS[feature.kind], feature.weights, feature.tuneable)
            for feature in sorted(ini.features, key=lambda feature: feature.kind not in _LISTED_FIRST)
            if feature.kind != "unknown"
        ),
        sum(feature.weights[0] for feature in ini.of_kind("unknown")),
    )
    search = _search_settings(ini, features)
    return MosesSystem(features, table, lms, search, orientation.orientation if orientation else None, ini.input_type)


def write_system(system: MosesSystem, folder: Path, holds_escapes: bool = False) -> None:
    """Write the tables, the language models and a moses.ini. Features that Moses lacks are left out.

    With `holds_escapes`, the words were never unescaped, so one like `&apos;s` is not escaped again.
    """
    spell = _keeping_escapes(system) if holds_escapes else escape
    table_path = folder / "phrase-table.gz"
    orientation_path = folder / "reordering-table.gz" if system.features.of_kind("orientation") else None
    write_moses_table(system.table, table_path, orientation_path, spell)
    lms = enumerate(system.lms)
    features = [MosesFeature("unknown", UNKNOWN_WORD_NAME, (system.features.unknown_word_weight,), tuneable=False)]
    for own in (feature for feature in system.features.listed if feature.kind in MOSES_KINDS):
        feature = MosesFeature(MOSES_KINDS[own.kind], own.name, own.weights, tuneable=own.in_nbest)
        if own.kind == "table":
            feature = replace(feature, path=table_path, table_limit=system.search.table_limit)
        elif own.kind == "orientation":
            feature = replace(feature, path=orientation_path, orientation=system.orientation)
        elif own.kind == "lm":
            index, lm = next(lms)
            feature = replace(feature, path=write_lm(lm, folder / f"lm{index}", spell), order=lm.order)
        features.append(feature)
    search = system.search
    ini = MosesIni(
        tuple(features),
        distortion_limit=search.distortion_limit,
        early_distortion=search.distortion == "early",
        beam_threshold=search.beam_threshold and math.exp(-search.beam_threshold * system.features.norm),
        max_phrase_length=search.max_phrase_length,
        input_type=system.input_format,
    )
    write_moses_ini(ini, folder / "moses.ini")


def _keeping_escapes(system: MosesSystem) -> Callable[[str], str]:
    vocabularies = [
        system.table.source_vocabulary,
        system.table.target_vocabulary,
        *(lm.vocabulary for lm in system.lms),
    ]

    def spell(word: str) -> str:
        plain = unescape(word)
        is_escaped = escape(plain) == word and not any(plain in vocabulary for vocabulary in vocabularies)
        return word if is_escaped else escape(word)

    return spell


def _search_settings(ini: MosesIni, features: Features) -> SearchSettings:
    threshold = None
    if ini.beam_threshold is not None:
        threshold = max(-math.log(ini.beam_threshold) / features.norm, 1e-9) if ini.beam_threshold else _NO_THRESHOLD
    return SearchSettings(
        beam=ini.stack or SearchSettings().beam,
        beam_threshold=threshold,
        distortion_limit=ini.distortion_limit,
        distortion="early" if ini.early_distortion else "standard",
        table_limit=ini.of_kind("table")[0].table_limit,
        max_phrase_length=ini.max_phrase_length,
    )


def _file(feature: MosesFeature) -> Path:
    assert feature.path is not None, "the ini's reader requires a path of every table and language model"
    return feature.path
