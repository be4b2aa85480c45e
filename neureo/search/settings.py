"""The settings of search."""

from typing import Literal

from pydantic import Field, FiniteFloat

from neureo.core.settings import Settings

Engine = Literal["auto", "batched", "compiled"]
Orientation = Literal["word", "hierarchical"]
# By neural state and feature: [the feature's value, the state's value]
ScoreEstimates = dict[str, dict[str, list[list[FiniteFloat]]]]


class SearchSettings(Settings):
    beam: int = Field(24, ge=1, le=10**7, description="Hypotheses kept for each number of words translated.")
    neural_beam: int = Field(
        16,
        ge=1,
        le=10**7,
        description="With neural state, `compiled` keeps this many, and up to `beam` if they score nearly as well.",
    )
    beam_threshold: float | None = Field(
        None,
        gt=0,
        description="Drop what scores this far under a stack's best, in units of the weights' L1 norm. "
        "By default it grows with the beam.",
    )
    distortion_limit: int = Field(8, ge=-1, description="The longest jump. 0 is monotone, and -1 is no limit.")
    distortion: Literal["standard", "early"] = Field("early", description="When a jump's cost is paid.")
    table_limit: int = Field(20, ge=0, description="Translations kept for each source phrase. 0 keeps all.")
    max_phrase_length: int = Field(20, ge=1, le=10**4, description="Longer source phrases of the table go unused.")
    early_pruning: bool = Field(False, description="Allow a long jump only where the WaW model ranks it high.")
    pruning_keep: int = Field(3, ge=1, le=10**4, description="Early pruning keeps this many next words.")
    pruning_threshold: float = Field(
        0.1, ge=0, le=1, description="Early pruning keeps words at least this likely, relative to the best."
    )
    pruning_zone: int = Field(5, ge=0, description="Jumps up to this length are never pruned early.")
    stand_ins: ScoreEstimates = Field(
        {}, description="Neural score estimates, by which search prunes before the networks score. Tuning fits them."
    )
