"""The heads of the joint model (after Devlin et al. 2014, and Alkhouli et al. 2016). The WaW stage trains them."""

from typing import ClassVar

from pydantic import Field

from neureo.features.kinds import FeatureRecipe, Scorer


class Joint(FeatureRecipe):
    waw_model: ClassVar[str] = "joint"

    state: bool = Field(True, description="Use the two heads that need the decoder's state, besides word and link.")

    def scorers(self) -> dict[str, Scorer]:
        # These import PyTorch.
        from neureo.features.joint_state import StateHeads
        from neureo.features.joint_words import WordHeads

        words = WordHeads()
        return {"JointWord0": words} | ({"JointState0": StateHeads(words)} if self.state else {})
