"""The classes of each `waw.model`. They are imported when asked for, since most need PyTorch."""

from typing import TYPE_CHECKING

from neureo.waw.readers import Reader, TemplateReader
from neureo.waw.settings import WawSettings

if TYPE_CHECKING:
    from neureo.waw.neural import NeuralModel


def reader_class(settings: WawSettings) -> type[Reader]:
    if settings.model == "joint":
        from neureo.waw.joint import JointReader

        return JointReader
    if settings.has_encoder:
        from neureo.waw.pieces import PieceReader

        return PieceReader
    return TemplateReader


def neural_class(settings: WawSettings) -> "type[NeuralModel]":
    from neureo.waw.joint import JointModel
    from neureo.waw.neural import NeuralModel

    return JointModel if settings.model == "joint" else NeuralModel
