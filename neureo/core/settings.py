"""The base of every config section."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """Typed, immutable settings. Each package keeps its own in a `settings.py` that imports nothing heavy."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Pretrained:
    """Marks a field that names a Hugging Face model or its folder: `Annotated[str | None, Pretrained]`.

    The key of a stage then covers the model's files, and not only its name.
    """
