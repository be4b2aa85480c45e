"""A Moses system as a Neureo model."""

from pathlib import Path

from neureo.model.model import Model
from neureo.model.settings import ModelSpec
from neureo.moses.system import read_system


def load_moses(path: Path) -> Model:
    moses = read_system(path)
    spec = ModelSpec(
        search=moses.search, orientation=moses.orientation, input_format=moses.input_format, moses_escapes=True
    )
    return Model(spec, moses.features, moses.table, moses.lms)
