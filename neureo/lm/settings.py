"""Settings of language model estimation."""

from pydantic import Field

from neureo.settings import Settings

MAX_ORDER = 10


class LmSettings(Settings):
    order: int = Field(5, ge=1, le=MAX_ORDER, description="The longest n-gram.")
