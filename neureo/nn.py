"""The PyTorch classes of the WaW models. The names in `__all__` are public; docs/pytorch.md describes them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from neureo.networks.encoders import BiLstm, Encoder, Transformer
    from neureo.training.data import WawDataModule
    from neureo.training.examples import Examples
    from neureo.training.module import WawModule
    from neureo.waw.public import Waw

__all__ = ["BiLstm", "Encoder", "Examples", "Transformer", "Waw", "WawDataModule", "WawModule"]

_HOMES = {
    "Examples": "training.examples",
    "Waw": "waw.public",
    "WawDataModule": "training.data",
    "WawModule": "training.module",
}


def __getattr__(name: str) -> Any:
    # A user's encoder is imported for decoding too, which should not wait for Lightning.
    if name in __all__:
        return getattr(import_module(f"neureo.{_HOMES.get(name, 'networks.encoders')}"), name)
    raise AttributeError(f"module 'neureo.nn' has no attribute {name!r}")
