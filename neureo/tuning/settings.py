"""Settings of tuning."""

from typing import Literal, Self

from pydantic import Field, model_validator

from neureo.core.settings import Settings


class TuneSettings(Settings):
    method: Literal["expected-bleu", "mert"] = Field(
        "expected-bleu", description="How weights are found, for any metric."
    )
    metric: Literal["bleu", "chrf"] = Field(
        "bleu", description="The score that tuning raises, with the length ratio held near 1."
    )
    iterations: int = Field(
        8, ge=0, description="The most passes over the dev set after the first, per run. 0 keeps the initial weights."
    )
    nbest: int = Field(100, ge=1, description="Candidates per sentence and decode.")
    runs: int = Field(
        4,
        ge=1,
        description="For `mert`: runs that share their candidates. "
        "Of all their weights and the runs' average, those with the best dev score are kept.",
    )
    restarts: int = Field(
        1, ge=0, description="For `mert`: random starting points in each iteration, besides two chosen ones."
    )

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        # A run's system.json holds every key, so these may stand beside any method that is named.
        if self.model_fields_set & {"runs", "restarts"} and "method" not in self.model_fields_set:
            raise ValueError("`runs` and `restarts` are settings of MERT. Add `tune.method: mert`, or remove them")
        return self
