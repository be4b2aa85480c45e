"""Word reordering for machine translation. The names in `__all__` are the whole public Python interface."""

from typing import TYPE_CHECKING, Any

from neureo.errors import InputError, NeureoError

if TYPE_CHECKING:
    from neureo.model.translator import Translator, load

__version__ = "0.2.0"
__all__ = ["InputError", "NeureoError", "Translator", "load"]


def __getattr__(name: str) -> Any:
    # The decoder is imported on first use, so that `neureo --help` answers at once.
    if name in __all__:
        from neureo.model import translator

        return getattr(translator, name)
    raise AttributeError(f"module 'neureo' has no attribute {name!r}")
