"""The settings of reordering lattices."""

from pathlib import Path
from typing import Literal

from pydantic import Field, model_validator

from neureo.core.errors import MAX_LATTICE_NODES, MAX_SENTENCE_TOKENS
from neureo.core.settings import Settings

Method = Literal["pos-rules", "verb-chunks", "subjects", "waw"]
RuleKind = Literal["short", "lexical", "left-all", "left-part", "right-all", "right-part"]
Training = Literal["plain", "reordered", "both", "alignment"]
SubjectMode = Literal["force", "optional", "span"]
PlfWeights = Literal["auto", "probability", "log"]

_PAPERS_TRAINING: dict[Method, Training] = {"verb-chunks": "reordered", "subjects": "alignment"}


class PosRuleSettings(Settings):
    kinds: tuple[RuleKind, ...] = Field(
        ("short", "lexical", "left-all", "left-part"),
        description="The kinds of rule to use: `short` (tags), `lexical` (tags and a word), and the four long kinds.",
    )
    short_threshold: float = Field(0.2, ge=0, le=1, description="A short rule's score must be above this.")
    long_threshold: float = Field(0.05, ge=0, le=1, description="A long rule's score must be above this.")
    max_short_length: int = Field(7, ge=2, le=20, description="A short rule moves at most this many words.")
    min_count: int = Field(6, ge=1, description="Keep a rule that training saw at least this often.")
    max_matches: int = Field(5, ge=1, description="Skip a rule in a sentence that it matches more often than this.")
    file: Path | None = Field(None, description="Read the rules from this file instead of learning them.")


class VerbChunkSettings(Settings):
    max_shift: int = Field(6, ge=1, description="A verb chunk moves right by at most this many chunks.")
    weight: float = Field(0.25, gt=0, le=1, description="The weight of a move; the original order weighs 1.")


class LatticeSettings(Settings):
    method: Method = Field(description="Where the moves come from.")
    weights: Literal["fixed", "waw"] = Field(
        "fixed", description="Weigh moves as the method's paper does, or by the WaW model. Method `waw` always does."
    )
    max_new_nodes: int = Field(
        300,
        ge=1,
        le=MAX_LATTICE_NODES - MAX_SENTENCE_TOKENS - 1,
        description="Moves may add this many nodes to a sentence's own; past that, only the best moves are kept.",
    )
    training: Training | None = Field(
        None,
        description="The source side that phrases come from: `plain`; `reordered` by the oracle's moves; "
        "`both` of these; or plain, but reordered for `alignment`. By default `reordered` for verb chunks, `alignment` "
        "for subjects, else `plain`.",
    )
    input: Literal["lattice", "plain", "oracle"] = Field(
        "lattice",
        description="What a run decodes: the `lattice`, the `plain` sentence, or the `oracle` order that the "
        "reference's word alignment favours (an upper bound, not a system).",
    )
    rules: PosRuleSettings = Field(PosRuleSettings(), description="For method `pos-rules`.")
    verbs: VerbChunkSettings = Field(VerbChunkSettings(), description="For method `verb-chunks`.")
    subjects: SubjectMode = Field(
        "span", description="For method `subjects`: always move, offer the move, or offer nearby spans as well."
    )
    orders: int = Field(10, ge=1, le=1000, description="For method `waw`: how many of the model's best orders to join.")

    @model_validator(mode="after")
    def _waw_needs_no_other_order(self) -> "LatticeSettings":
        if self.method == "waw" and (self.training_source != "plain" or self.input == "oracle"):
            raise ValueError("Method `waw` has no oracle and no reordered training; use `preorder` for the latter")
        return self

    @property
    def training_source(self) -> Training:
        return self.training or _PAPERS_TRAINING.get(self.method, "plain")

    @property
    def for_training(self) -> "LatticeSettings | None":
        """Only the settings that shape the training text, so that systems share it; None if that text stays plain."""
        if self.training_source == "plain":
            return None
        return LatticeSettings(method=self.method, training=self.training_source, rules=self.rules, verbs=self.verbs)

    @property
    def start_weights(self) -> dict[str, list[float]]:
        """The weights from which tuning starts, if not the default ones.

        A verb's or subject's move escapes the costs of distortion and orientation, so from a low price the decoder
        takes more moves than the word alignment asks for, and tuning does not climb out.
        """
        has_price = self.method == "verb-chunks" or (self.method == "subjects" and self.weights == "waw")
        return {"InputFeature0": [0.3]} if has_price and self.input == "lattice" else {}

    @property
    def needs_waw(self) -> bool:
        return self.input == "lattice" and (self.method == "waw" or self.weights == "waw")
