"""How a model translates, and the parts that it is made of."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from neureo.core.settings import Settings
from neureo.features.registry import FeatureSettings
from neureo.search.settings import Orientation, SearchSettings
from neureo.text.settings import RewriteRule
from neureo.translator.quality import ConfidenceModel
from neureo.waw.settings import PreorderSettings

InputFormat = Literal["text", "conllu", "plf", "lattice"]


class ModelSpec(Settings):
    """The settings by which a model translates, as its manifest stores them."""

    search: SearchSettings = SearchSettings()
    orientation: Orientation | None = None
    waw_feature: bool = False
    features: FeatureSettings = FeatureSettings()
    preorder: PreorderSettings | None = None  # with a phrase table, the source is preordered before it is decoded
    rewrite: tuple[RewriteRule, ...] = ()
    input_format: InputFormat = "text"  # what `neureo translate` expects unless told otherwise
    moses_escapes: bool = False  # whether the input may hold Moses' escapes, as a Moses model's input usually does
    confidence: ConfidenceModel | None = None  # fitted when the model is tuned


@dataclass(frozen=True)
class ModelParts:
    """The saved files and folders that a model directory is assembled from."""

    table: Path | None = None
    language_models: tuple[Path, ...] | list[Path] = ()
    features: tuple[Path, ...] | list[Path] = ()  # each holds the folders of one feature's parts
    waw: Path | None = None
    preordered_waw: Path | None = None  # for the decoder, if it needs WaW scores of preordered or rewritten text
    tagger: Path | None = None
    lattice: Path | None = None
    aligner: Path | None = None
    memory: Path | None = None  # the training sentences, to be given back as they were
    names: Path | None = None
    source_text: Path | None = None
    target_text: Path | None = None
