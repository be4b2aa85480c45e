"""Word reordering for machine translation. The public names are those in `__all__` here, in `nn` and in `features`."""

from typing import TYPE_CHECKING

from neureo.core.errors import InputError, NeureoError
from neureo.core.public import lazy_names

if TYPE_CHECKING:
    from neureo.experiment.api import run, train
    from neureo.translator.translator import Translation, Translator, load
    from neureo.waw.public import load_waw

__version__ = "0.4.0"
__all__ = ["InputError", "NeureoError", "Translation", "Translator", "load", "load_waw", "run", "train"]
__getattr__ = lazy_names(__name__)
