"""A Moses system as a Neureo model."""

from pathlib import Path

from neureo.moses.system import read_system
from neureo.translator.model import Model
from neureo.translator.settings import ModelSpec


def load_moses(path: Path) -> Model:
    moses = read_system(path)
    spec = ModelSpec(
        search=moses.search, orientation=moses.orientation, input_format=moses.input_format, moses_escapes=True
    )
    return Model(spec, moses.features, moses.table, moses.lms)
