"""The PyTorch classes of the WaW models. The names in `__all__` are public; docs/pytorch.md describes them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from neureo.nn.data import WawDataModule
    from neureo.nn.encoders import BiLstm, Encoder, Transformer
    from neureo.nn.module import WawModule
    from neureo.waw.examples import Examples
    from neureo.waw.public import Waw

__all__ = ["BiLstm", "Encoder", "Examples", "Transformer", "Waw", "WawDataModule", "WawModule"]

_HOMES = {"Examples": "waw.examples", "Waw": "waw.public", "WawDataModule": "nn.data", "WawModule": "nn.module"}


def __getattr__(name: str) -> Any:
    # Decoding imports the networks of this package, and should not wait for Lightning.
    if name in __all__:
        return getattr(import_module(f"neureo.{_HOMES.get(name, 'nn.encoders')}"), name)
    raise AttributeError(f"module 'neureo.nn' has no attribute {name!r}")
