"""Settings of WaW models, their training and the preorderer."""

import re
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from neureo.settings import Settings

Loss = Literal["binary", "softmax"]

TEMPLATE_GROUPS = {"W": range(1, 8), "P": range(8, 16), "C": range(18, 22)}
MIXED_TEMPLATES = range(16, 18)
ALL_TEMPLATES = range(1, 22)


class Recipe(NamedTuple):
    """The settings whose default depends on the model."""

    loss: Loss
    jump_length: bool
    window: int
    epochs: int
    batch_tokens: int
    learning_rate: float


_RECIPES = {
    "logistic": Recipe("binary", False, window=10, epochs=3, batch_tokens=4000, learning_rate=0.05),
    "embedding": Recipe("softmax", True, window=19, epochs=2, batch_tokens=2000, learning_rate=0.02),
    "contextual": Recipe("softmax", True, window=40, epochs=5, batch_tokens=1500, learning_rate=0.003),
}


def _by_model(name: str, meaning: str) -> str:
    defaults = ", ".join(f"{str(getattr(recipe, name)).lower()} for `{model}`" for model, recipe in _RECIPES.items())
    return f"{meaning} Unset: {defaults}."


class EncoderSettings(Settings):
    """The encoder of the `contextual` model."""

    kind: Literal["lstm", "transformer"] = Field("lstm", description="A BiLSTM or a Transformer.")
    width: int = Field(256, ge=16, le=8192, multiple_of=16, description="The size of a word's state.")
    layers: int = Field(2, ge=1, le=64, description="Encoder layers.")
    dropout: float = Field(0.15, ge=0, lt=1, description="Dropout in training.")
    pieces: int = Field(8000, ge=16, description="The most SentencePiece pieces to learn.")
    tags: bool = Field(True, description="Embed tags and chunk labels, where the corpus has them.")
    window: int = Field(256, ge=8, description="Longer sentences are encoded in overlapping windows of this length.")
    pretrained: str | None = Field(
        None, description="A Hugging Face encoder, by name or folder, whose states replace the piece embeddings."
    )
    frozen: bool = Field(True, description="Keep the pretrained encoder's weights; false fine-tunes them.")


class WawSettings(Settings):
    """A Word-after-Word model and its training."""

    model: Literal["logistic", "embedding", "contextual"] = Field("logistic", description="The kind of model.")
    templates: str | None = Field(
        None,
        description="Groups (W words, P tags, C chunks), numbers or ranges, joined by `+`: `W+P`, `1-7+16`. "
        "Naming chunk templates derives chunks from tags if need be. Unset: all that the corpus is annotated for.",
    )
    min_count: int = Field(20, ge=1, description="Drop template features that occur less often than this.")
    embedding_size: int = Field(32, ge=1, le=1024, description="The size of a feature's vector in `embedding`.")
    encoder: EncoderSettings = Field(EncoderSettings(), description="The encoder of `contextual`.")
    loss: Loss | None = Field(
        None, description=_by_model("loss", "Classify each pair, or choose among the uncovered words.")
    )
    jump_length: bool | None = Field(None, description=_by_model("jump_length", "Give the model the jump's length."))
    window: int | None = Field(
        None, ge=1, description=_by_model("window", "Negative samples have a distortion below this.")
    )
    epochs: int | None = Field(None, ge=1, description=_by_model("epochs", "The most passes over the corpus."))
    batch_tokens: int | None = Field(
        None, ge=1, description=_by_model("batch_tokens", "Words per batch and process; a small corpus gets fewer.")
    )
    learning_rate: float | None = Field(None, gt=0, description=_by_model("learning_rate", "The peak learning rate."))
    patience: int = Field(2, ge=1, description="Stop after this many epochs without a better dev loss.")
    trainer: dict[str, Any] = Field(
        {}, description="Arguments of Lightning's Trainer: devices, num_nodes, strategy, precision, logger and so on."
    )

    @field_validator("templates", mode="before")
    @classmethod
    def _check_templates(cls, value: Any) -> str | None:
        if value is None:
            return None
        text = "+".join(map(str, value)) if isinstance(value, list) else str(value)
        template_numbers(text)
        return text

    @model_validator(mode="after")
    def _check_pretrained(self) -> Self:
        if self.encoder.pretrained is not None and self.model != "contextual":
            raise ValueError("A pretrained encoder needs `model: contextual`")
        return self

    @property
    def is_distributed(self) -> bool:
        """Whether `trainer` may ask for several processes."""
        devices = self.trainer.get("devices", 1)
        is_one_device = len(devices) == 1 if isinstance(devices, list) else str(devices) == "1"
        return not is_one_device or self.trainer.get("num_nodes", 1) != 1

    @property
    def recipe(self) -> Recipe:
        chosen = {name: value for name in Recipe._fields if (value := getattr(self, name)) is not None}
        return _RECIPES[self.model]._replace(**chosen)


class PreorderSettings(Settings):
    """The search for a sentence's target order."""

    method: Literal["mbr", "best"] = Field(
        "mbr", description="The order with the best expected tau and fuzzy score, or the single likeliest order."
    )
    beam: int = Field(16, ge=1, le=10_000, description="Partial orders kept at each step.")
    samples: int = Field(200, ge=1, le=100_000, description="Orders drawn to estimate the expected scores.")
    fuzzy_weight: float = Field(0.3, ge=0, le=1, description="The fuzzy score's share in `mbr`; the rest is tau's.")
    reach: int = Field(40, ge=1, description="The longest jump that the model scores.")


def template_numbers(text: str) -> list[int]:
    """The templates that a setting names. W and P together bring the two templates that mix words and tags."""
    parts = [part.strip().upper() for part in re.split("[+,]", text)]
    numbers = set(MIXED_TEMPLATES if {"W", "P"} <= set(parts) else ())
    for part in parts:
        match = re.fullmatch(r"([0-9]{1,2})(?:-([0-9]{1,2}))?", part)
        named = range(int(match[1]), int(match[2] or match[1]) + 1) if match else TEMPLATE_GROUPS.get(part)
        if not named or not set(named) <= set(ALL_TEMPLATES):
            raise ValueError("Join W, P, C, numbers from 1 to 21 or ranges of them with +, as in W+P or 1-7+16")
        numbers.update(named)
    return sorted(numbers)
