"""Settings of language model estimation."""

from pydantic import Field

from neureo.settings import Settings


class LmSettings(Settings):
    order: int = Field(5, ge=1, le=6, description="The longest n-gram.")
