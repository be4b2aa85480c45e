"""Imports each public name on first use, so that `neureo --help` is quick and count models never load PyTorch."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

_HOMES = {
    "neureo.experiment.api": ("run", "train"),
    "neureo.features.kinds": ("Host", "NgramStream", "OptionScore", "SentenceScore", "Training"),
    "neureo.features.neural": ("History", "NeuralState"),
    "neureo.features.options": ("Options", "PhrasePair", "Translations"),
    "neureo.translator.translator": ("Translation", "Translator", "load"),
    "neureo.waw.networks.encoders": ("BiLstm", "Encoder", "Transformer"),
    "neureo.waw.training.data": ("WawDataModule",),
    "neureo.waw.training.examples": ("Examples",),
    "neureo.waw.training.module": ("WawModule",),
    "neureo.waw.public": ("Waw", "load_waw"),
}


def lazy_names(module: str) -> Callable[[str], Any]:
    """Returns a `__getattr__` for `module` that imports the names in its `__all__`."""

    def find(name: str) -> Any:
        if name not in sys.modules[module].__all__:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(next(home for home, names in _HOMES.items() if name in names)), name)

    return find
