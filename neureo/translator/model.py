"""A loaded model: its tables, networks, text pipelines and translation memory."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from neureo.features.counterparts.names import NameModel
from neureo.features.kinds import Scorer
from neureo.lattice.builder import LatticeBuilder
from neureo.lm.table import LmTable
from neureo.phrases.table import PhraseTable
from neureo.search.weights import Features
from neureo.text.pipeline import TextPipeline
from neureo.text.tagger import Tagger
from neureo.translator.manifest import Manifest
from neureo.translator.memory import TranslationMemory
from neureo.translator.settings import ModelSpec
from neureo.waw.pairs import WawModel


class Origin(NamedTuple):
    """The directory that a model was loaded from, and what it held then."""

    folder: Path
    manifest: Manifest


@dataclass(frozen=True, eq=False)
class Model:
    """All the parts that translating needs. A model that only preorders has no phrase table."""

    spec: ModelSpec
    features: Features
    table: PhraseTable | None = None
    lms: list[LmTable] = field(default_factory=list)
    waw: WawModel | None = None
    preordered_waw: WawModel | None = None
    tagger: Tagger | None = None
    lattice_builder: LatticeBuilder | None = None
    names: NameModel | None = None
    source_text: TextPipeline = field(default_factory=TextPipeline)
    target_text: TextPipeline = field(default_factory=TextPipeline)
    scorers: dict[str, Scorer] = field(default_factory=dict)  # the parts of the plug-in features
    memory: TranslationMemory = field(default_factory=TranslationMemory)
    origin: Origin | None = None  # a model from a moses.ini has none

    @property
    def search_waw(self) -> WawModel | None:
        """The WaW model of the text that the decoder sees."""
        return self.preordered_waw or (self.waw if self.spec.preorder is None else None)
