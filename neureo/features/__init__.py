"""Features that plug into search. The names in `__all__` are public: derive from one of the four kinds."""

from typing import TYPE_CHECKING

from neureo.core.public import lazy_names

if TYPE_CHECKING:
    from neureo.features.kinds import Host, NgramStream, OptionScore, SentenceScore, Training
    from neureo.features.neural import History, NeuralState
    from neureo.features.options import Options, PhrasePair, Translations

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
__getattr__ = lazy_names(__name__)
