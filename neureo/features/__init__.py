"""Features that plug into search. The names in `__all__` are public: derive from one of the four kinds."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from neureo.features.history import History
    from neureo.features.kinds import Host, NgramStream, OptionScore, SentenceScore, Training
    from neureo.features.neural import NeuralState
    from neureo.features.options import Options, PhrasePair
    from neureo.features.translations import Translations

__all__ = [
    "History",
    "Host",
    "NeuralState",
    "NgramStream",
    "OptionScore",
    "Options",
    "PhrasePair",
    "SentenceScore",
    "Training",
    "Translations",
]

_HOMES = {
    "History": "history",
    "NeuralState": "neural",
    "Options": "options",
    "PhrasePair": "options",
    "Translations": "translations",
}


def __getattr__(name: str) -> Any:
    # Only a neural state brings PyTorch in.
    if name in __all__:
        return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'kinds')}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
