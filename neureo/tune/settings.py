"""Settings of minimum error rate training."""

from pydantic import Field

from neureo.settings import Settings


class TuneSettings(Settings):
    runs: int = Field(4, ge=1, description="MERT runs whose weights are averaged. They share their candidates.")
    iterations: int = Field(
        8, ge=0, description="The most times that one run decodes the dev set. 0 keeps the initial weights."
    )
    nbest: int = Field(100, ge=1, description="Candidates per sentence and decode.")
    restarts: int = Field(1, ge=0, description="Random starting points in each iteration, besides two chosen ones.")
