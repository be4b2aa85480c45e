"""Lists the features that a config can name, and fits and loads them in their folders of a model."""

from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field, model_validator

from neureo.core.errors import NeureoError
from neureo.core.plugins import ClassSpec, require_allowed
from neureo.core.settings import Settings
from neureo.features.adaptation import Learning
from neureo.features.channel.recipe import Channel
from neureo.features.count_models import ClassLm, LowCounts
from neureo.features.counterparts.feature import Counterparts
from neureo.features.joint.recipe import Joint
from neureo.features.kinds import FeatureRecipe, Host, Scorer, Training
from neureo.features.operations import Operations
from neureo.features.unknown.feature import Readings

FeatureSpec = FeatureRecipe | ClassSpec


class FeatureSettings(Settings):
    """`{}` turns a feature on. Any other name is a user's own, with `class_path` and `init_args`."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, ClassSpec | None] = Field(init=False)

    operations: Operations | None = Field(None, description="An operation sequence model.")
    class_lm: ClassLm | None = Field(None, description="A language model over word classes.")
    low_counts: LowCounts | None = Field(None, description="Indicators for phrase pairs seen only a few times.")
    readings: Readings | None = Field(None, description="Extra translation options for unknown and rare source words.")
    counterparts: Counterparts | None = Field(None, description="Keeps negations and names, and adds no negation.")
    learning: Learning | None = Field(None, description="What `neureo learn` needs to take corrections.")
    channel: Channel | None = Field(None, description="A neural model of the source words, given their translation.")
    joint: Joint | None = Field(None, description="The joint neural model. It needs `waw.model: joint`.")

    @model_validator(mode="before")
    @classmethod
    def _check_names(cls, values: Any) -> Any:
        for name, value in values.items() if isinstance(values, dict) else ():
            if name not in cls.model_fields and isinstance(value, dict) and "class_path" not in value:
                raise ValueError(f"`{name}` is none of {', '.join(cls.model_fields)}. Mend it, or give a `class_path`")
            if not (name.isascii() and name.isidentifier()):
                raise ValueError(f"`{name}` cannot name a feature. Use letters, digits and _")
        return values

    @property
    def chosen(self) -> dict[str, FeatureSpec]:
        return {name: spec for name, spec in self if spec is not None}

    @property
    def need_waw(self) -> str | None:
        """The kind of WaW model that a feature supplies to search."""
        return next(filter(None, (getattr(spec, "waw_model", None) for spec in self.chosen.values())), None)

    def scorers(self) -> dict[str, Scorer]:
        """Return the parts of all features, neither fitted nor loaded."""
        return {part: scorer for name, spec in self.chosen.items() for part, scorer in _parts(name, spec).items()}


def fit_feature(name: str, spec: FeatureSpec, training: Training, folder: Path) -> None:
    """Fit each part of a feature into a folder of its own."""
    for part, scorer in _parts(name, spec).items():
        (folder / part).mkdir(parents=True)
        scorer.fit(training, folder / part)


def load_features(settings: FeatureSettings, folder: Path, host: Host) -> dict[str, Scorer]:
    """Load the parts of all features. `folder` holds the folder of each."""
    for spec in settings.chosen.values():
        if isinstance(spec, ClassSpec):
            require_allowed(spec, folder.parent)
    scorers = settings.scorers()
    for part, scorer in scorers.items():
        scorer.load(folder / part, host)
    return scorers


def _parts(name: str, spec: FeatureSpec) -> dict[str, Scorer]:
    if isinstance(spec, FeatureRecipe):
        return spec.scorers()
    scorer = spec.build(Scorer)
    if not scorer.start_weights or (scorer.kind == "stream" and len(scorer.start_weights) > 1):
        remedy = "Give one for each of its values; an n-gram feature has one"
        raise NeureoError(f"{spec.class_path} has {len(scorer.start_weights)} `start_weights`. {remedy}.")
    return {name: scorer}
