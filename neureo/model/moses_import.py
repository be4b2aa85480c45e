"""A Moses model as a Neureo model."""

import math
from pathlib import Path

from neureo.lm.files import read_lm
from neureo.model.model import Model
from neureo.model.settings import ModelSpec
from neureo.moses.ini import MosesFeature, MosesIni, check_score_count, read_moses_ini
from neureo.moses.support import Kind as MosesKind
from neureo.moses.table_reader import read_moses_table
from neureo.search.features import Feature, Features, Kind
from neureo.search.settings import SearchSettings

KINDS: dict[MosesKind, Kind] = {
    "table": "table",
    "orientation": "orientation",
    "lm": "lm",
    "distortion": "distortion",
    "word_penalty": "words",
    "phrase_penalty": "phrases",
    "input": "lattice",
}
_LISTED_FIRST = ("lm", "distortion", "orientation")  # Moses' n-best lists start with the features that have state
_NO_THRESHOLD = 1e9


def load_moses(path: Path) -> Model:
    ini = read_moses_ini(path)
    (table_feature,) = ini.of_kind("table")
    orientation = next(iter(ini.of_kind("orientation")), None)
    table = read_moses_table(_file(table_feature), _file(orientation) if orientation else None)
    check_score_count(path, table_feature, table.scores.shape[1])
    features = Features(
        tuple(
            Feature(feature.name, KINDS[feature.kind], feature.weights, feature.tuneable)
            for feature in sorted(ini.features, key=lambda feature: feature.kind not in _LISTED_FIRST)
            if feature.kind != "unknown"
        ),
        sum(feature.weights[0] for feature in ini.of_kind("unknown")),
    )
    spec = ModelSpec(
        search=_search_settings(ini, features),
        orientation=orientation.orientation if orientation else None,
        input_format=ini.input_type,
        moses_escapes=True,
    )
    return Model(spec, features, table, [read_lm(_file(lm)) for lm in ini.of_kind("lm")])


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
