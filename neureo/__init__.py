"""Word reordering for machine translation. The public names are those in `__all__` here, in `nn` and in `features`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from neureo.errors import InputError, NeureoError

if TYPE_CHECKING:
    from neureo.experiment.api import run, train
    from neureo.model.translator import Translation, Translator, load
    from neureo.waw.public import load_waw

__version__ = "0.3.0"
__all__ = ["InputError", "NeureoError", "Translation", "Translator", "load", "load_waw", "run", "train"]

# These are imported on first use, so that `neureo --help` answers at once.
_MODULES = {
    "neureo.experiment.api": ("run", "train"),
    "neureo.model.translator": ("Translation", "Translator", "load"),
    "neureo.waw.public": ("load_waw",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'neureo' has no attribute {name!r}")
