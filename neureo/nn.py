"""The PyTorch classes of the WaW models. The names in `__all__` are public; see docs/extending/pytorch.md."""

from typing import TYPE_CHECKING

from neureo.core.public import lazy_names

if TYPE_CHECKING:
    from neureo.waw.networks.encoders import BiLstm, Encoder, Transformer
    from neureo.waw.public import Waw
    from neureo.waw.training.data import WawDataModule
    from neureo.waw.training.examples import Examples
    from neureo.waw.training.module import WawModule

__all__ = ["BiLstm", "Encoder", "Examples", "Transformer", "Waw", "WawDataModule", "WawModule"]
__getattr__ = lazy_names(__name__)
