"""The PyTorch classes of the WaW models. The names in `__all__` are public; docs/pytorch.md describes them."""

from typing import TYPE_CHECKING

from neureo.public import lazy_names

if TYPE_CHECKING:
    from neureo.networks.encoders import BiLstm, Encoder, Transformer
    from neureo.training.data import WawDataModule
    from neureo.training.examples import Examples
    from neureo.training.module import WawModule
    from neureo.waw.public import Waw

__all__ = ["BiLstm", "Encoder", "Examples", "Transformer", "Waw", "WawDataModule", "WawModule"]
__getattr__ = lazy_names(__name__)
