"""The settings of the Word-after-Word (WaW) models, their training, and the preorderer."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from neureo.core.plugins import ClassSpec
from neureo.core.settings import Pretrained, Settings

Loss = Literal["binary", "softmax"]


TEMPLATE_GROUPS = {"W": range(1, 8), "P": range(8, 16), "C": range(18, 22)}
MIXED_TEMPLATES = range(16, 18)
ALL_TEMPLATES = range(1, 22)

_LOGISTIC_SAMPLE = 4_000_000
# The Trainer's arguments and Lightning's callbacks that only watch a job.
_LOGGING = ("logger", "log_every_n_steps", "enable_progress_bar", "enable_model_summary")
_WATCHER = re.compile(r"pytorch_lightning\.callbacks\.[\w.]*(Monitor|ProgressBar|ModelSummary)")
_NEWER_KEYS = ("schedule", "sample_words", "word_budget")


class Recipe(NamedTuple):
    """The settings whose default depends on the model."""

    loss: Loss
    jump_length: bool
    window: int
    epochs: int
    batch_tokens: int
    learning_rate: float
    word_dropout: float = 0.0
    averaging: float = 0.0


_RECIPES = {
    "logistic": Recipe("binary", False, window=10, epochs=3, batch_tokens=4000, learning_rate=0.05),
    "embedding": Recipe("softmax", True, window=19, epochs=2, batch_tokens=2000, learning_rate=0.02),
    "contextual": Recipe("softmax", True, window=40, epochs=5, batch_tokens=1500, learning_rate=0.003),
    "joint": Recipe(
        "softmax", True, window=20, epochs=6, batch_tokens=1500, learning_rate=0.006, word_dropout=0.08, averaging=0.1
    ),
}


def _by_model(name: str, meaning: str) -> str:
    defaults = ", ".join(f"{str(getattr(recipe, name)).lower()} for `{model}`" for model, recipe in _RECIPES.items())
    return f"{meaning} Unset: {defaults}."


class EncoderSettings(Settings):
    """The encoder of the `contextual` and `joint` models."""

    kind: Literal["lstm", "transformer"] = Field("lstm", description="A BiLSTM or a Transformer.")
    width: int = Field(256, ge=16, le=8192, multiple_of=16, description="The size of a word's state.")
    layers: int = Field(2, ge=1, le=64, description="Encoder layers.")
    dropout: float = Field(0.15, ge=0, lt=1, description="Dropout in training.")
    pieces: int = Field(8000, ge=16, description="The most SentencePiece pieces to learn.")
    tags: bool = Field(True, description="Embed tags and chunk labels, where the corpus has them.")
    window: int = Field(256, ge=8, description="Longer sentences are encoded in overlapping windows of this length.")
    pretrained: Annotated[str | None, Pretrained] = Field(
        None, description="A Hugging Face encoder, by name or folder, whose states replace the piece embeddings."
    )
    frozen: bool = Field(True, description="Keep the pretrained encoder's weights; false fine-tunes them.")
    custom: ClassSpec | None = Field(None, description="Your own `neureo.nn.Encoder`, in place of `kind` and `layers`.")


class JointSettings(Settings):
    """The target side of the `joint` model."""

    width: int = Field(256, ge=8, le=8192, multiple_of=8, description="The size of the decoder's state.")
    word_size: int = Field(192, ge=4, le=8192, description="The size of a target word's vector.")
    words: int = Field(20_000, ge=0, description="The most words with a vector of their own; all have their spelling.")


class WawSettings(Settings):
    """A Word-after-Word model and its training."""

    model: Literal["logistic", "embedding", "contextual", "joint"] = Field("logistic", description="The kind of model.")
    folder: Path | None = Field(
        None, description="In a run: a trained WaW folder or model directory, to use in place of training."
    )
    templates: str | None = Field(
        None,
        description="Groups (W words, P tags, C chunks), numbers or ranges, joined by `+`: `W+P`, `1-7+16`. "
        "Naming chunk templates derives chunks from tags if need be. Unset: all that the corpus is annotated for.",
    )
    min_count: int = Field(20, ge=1, description="Drop template features that occur less often than this.")
    embedding_size: int = Field(32, ge=1, le=1024, description="The size of a feature's vector in `embedding`.")
    encoder: EncoderSettings = Field(EncoderSettings(), description="The encoder of `contextual` and `joint`.")
    joint: JointSettings = Field(JointSettings(), description="The target side of `joint`.")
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
    word_dropout: float | None = Field(
        None,
        ge=0,
        lt=1,
        description=_by_model("word_dropout", "The share of input words hidden in training."),
    )
    averaging: float | None = Field(
        None, ge=0, le=1, description=_by_model("averaging", "Average the weights over about this share of the steps.")
    )
    schedule: Literal["fixed", "measured"] | None = Field(
        None,
        description="For a model with an encoder: train for `epochs`, or at most that long, until the dev loss "
        "levels off. Unset: `fixed`.",
    )
    sample_words: int | None = Field(
        None,
        ge=0,
        description="Learn from a random sample with this many source words, if the corpus has more; 0 takes all. "
        f"Unset: {_LOGISTIC_SAMPLE:,} for `logistic`, else all.",
    )
    word_budget: int | None = Field(
        None, ge=1000, description="The most source words that training sees, over all its epochs. It bounds the time."
    )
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
    def _check_encoder(self) -> Self:
        if (self.encoder.pretrained or self.encoder.custom) and not self.has_encoder:
            raise ValueError("A pretrained or custom encoder needs `model: contextual` or `model: joint`")
        return self

    @property
    def has_encoder(self) -> bool:
        return self.model in ("contextual", "joint")

    @property
    def reads_target(self) -> bool:
        """Whether it also learns from the target text."""
        return self.model == "joint"

    @property
    def is_distributed(self) -> bool:
        """Whether `trainer` may ask for several processes."""
        devices = self.trainer.get("devices", 1)
        is_one_device = len(devices) == 1 if isinstance(devices, list) else str(devices) == "1"
        return not is_one_device or self.trainer.get("num_nodes", 1) != 1

    @property
    def without_logging(self) -> Self:
        """These settings without what only watches the training, and so cannot change the model."""
        trainer = {name: value for name, value in self.trainer.items() if name not in _LOGGING}
        given = trainer.pop("callbacks", None) or []
        callbacks = [
            each
            for each in (given if isinstance(given, list) else [given])
            if not (isinstance(each, dict) and _WATCHER.fullmatch(str(each.get("class_path"))))
        ]
        return self.model_copy(update={"trainer": trainer | ({"callbacks": callbacks} if callbacks else {})})

    @property
    def recipe(self) -> Recipe:
        chosen = {name: value for name in Recipe._fields if (value := getattr(self, name)) is not None}
        return _RECIPES[self.model]._replace(**chosen)

    @property
    def most_words(self) -> int | None:
        """The size of the sample to learn from."""
        by_default = _LOGISTIC_SAMPLE if self.model == "logistic" else None
        limits = (by_default if self.sample_words is None else self.sample_words, self.word_budget)
        return min(filter(None, limits), default=None)

    def written_out(self) -> dict[str, Any]:
        """Returns the settings that make the model, with their defaults written out, since those may change.

        Settings that are off are left out if a release lacked them, so that its checkpoints keep their job's hash.
        """
        unset = {name for name in _NEWER_KEYS if getattr(self, name) is None}
        values = self.model_dump(exclude={"trainer", "folder", *unset}) | self.recipe._asdict()
        if self.model != "joint":
            for name in ["joint", *(name for name in ("word_dropout", "averaging") if not values[name])]:
                del values[name]
        if self.encoder.custom is None:
            del values["encoder"]["custom"]
        return values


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
    """Lists the templates that a setting names. W and P together bring the two that mix words and tags."""
    parts = [part.strip().upper() for part in re.split("[+,]", text)]
    numbers = set(MIXED_TEMPLATES if {"W", "P"} <= set(parts) else ())
    for part in parts:
        match = re.fullmatch(r"([0-9]{1,2})(?:-([0-9]{1,2}))?", part)
        named = range(int(match[1]), int(match[2] or match[1]) + 1) if match else TEMPLATE_GROUPS.get(part)
        if not named or not set(named) <= set(ALL_TEMPLATES):
            raise ValueError("Join W, P, C, numbers from 1 to 21 or ranges of them with +, as in W+P or 1-7+16")
        numbers.update(named)
    return sorted(numbers)
