"""The joint model (after Devlin et al. 2014, and Alkhouli et al. 2016), alone or as an ensemble."""

from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field, field_serializer, field_validator

from neureo.core.errors import NeureoError
from neureo.data.config import merged, validated
from neureo.features.kinds import FeatureRecipe, NetworkJob, Scorer
from neureo.waw.settings import WawSettings

Member = dict[str, Any] | Path


class Joint(FeatureRecipe):
    """The settings of the joint model's features."""

    waw_model: ClassVar[str] = "joint"

    state: bool = Field(
        True, description="Use the two heads that need the decoder's state, besides word and alignment."
    )
    ensemble: tuple[Member, ...] = Field(
        (),
        description="Further joint models. Each is a trained folder, or the keys of `waw` that differ for it: "
        "`[{}, {}]` trains two more, with other seeds.",
    )

    @field_validator("ensemble")
    @classmethod
    def _check_members(cls, members: tuple[Member, ...]) -> tuple[Member, ...]:
        if any(isinstance(member, dict) and member.keys() & {"model", "folder"} for member in members):
            raise ValueError("A member of the ensemble sets no `model` or `folder`. Give a trained one as a plain path")
        return members

    @field_serializer("ensemble", when_used="json")
    def _without_folders(self, members: tuple[Member, ...]) -> list[Any]:
        """Store only the folders' names, since paths belong to the machine that trained."""
        return [member.name if isinstance(member, Path) else member for member in members]

    def networks(self, system: NetworkJob) -> dict[str, NetworkJob]:
        jobs = {"JointWord0": system}
        for number, member in enumerate(self.ensemble, 1):
            changes = {"folder": member} if isinstance(member, Path) else member
            try:
                settings = validated(WawSettings, merged(system.settings.model_dump(exclude={"folder"}), changes))
            except NeureoError as error:
                raise NeureoError(f"Member {number} of `features.joint.ensemble`: {error}") from None
            jobs[f"JointWord{number}"] = NetworkJob(settings, system.seed + number)
        return jobs

    def scorers(self) -> dict[str, Scorer]:
        # These import PyTorch.
        from neureo.features.joint.state import StateHeads
        from neureo.features.joint.words import WordHeads

        count = 1 + len(self.ensemble)
        parts: dict[str, Scorer] = {}
        for number in range(count):
            parts[f"JointWord{number}"] = words = WordHeads()
            if self.state:
                parts[f"JointState{number}"] = StateHeads(words)
        for part in parts.values():  # so tuning starts from the mean of the models
            part.start_weights = tuple(weight / count for weight in part.start_weights)
        return parts
