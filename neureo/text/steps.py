"""What a pipeline has learned, as it is stored."""

from pathlib import Path
from typing import Annotated, Literal

import pydantic

from neureo.core.errors import InputError
from neureo.core.settings import Settings
from neureo.core.storage import read_json, write_json
from neureo.text.casing import Truecaser
from neureo.text.compounds import CompoundSplitter
from neureo.text.markup.placeables import NumberStyle
from neureo.text.pieces import Pieces
from neureo.text.quotes import Quotes
from neureo.text.spacing import Spacing
from neureo.text.splitter import CliticSplitter
from neureo.text.tokenizer import Rules

_STEPS_FILE, _PIECES_FILE = "pipeline.json", "pieces.model"


class Steps(Settings):
    """What `pipeline.json` holds: plain data, in the order in which encoding uses it."""

    version: Literal[1, 2, 3] = 1
    language: str | None = None
    normalize_arabic: bool = False
    moses: bool = True  # else only white space separates tokens
    rules: Rules | None = None
    lowercase: bool = False
    capitals: dict[str, str] = pydantic.Field({})
    truecaser: Truecaser | None = None
    abbreviations: list[str] = pydantic.Field([])  # besides those of the rules; they end no sentence
    spellings: dict[str, str] = pydantic.Field({})  # undoes the unifying of Arabic letters
    classes: bool = False  # whether the models see placeholders, addresses and rare numbers as their classes
    pieces: bool = False
    subwords: bool = False  # whether pieces also divide the words of scripts with spaces
    splitter: Annotated[CompoundSplitter | CliticSplitter, pydantic.Field(discriminator="kind")] | None = None
    spacing: Spacing | None = None  # only raw text teaches these two
    quotes: Quotes | None = None
    pairs_single_quotes: bool = False  # whether a lone `'` is never an apostrophe
    numbers: NumberStyle = NumberStyle()
    title_share: float = 0.0  # of the lines, those in Title Case


def save_steps(folder: Path, steps: Steps, pieces: Pieces | None) -> None:
    write_json(folder / _STEPS_FILE, steps.model_dump())
    if pieces:
        (folder / _PIECES_FILE).write_bytes(pieces.model)


def load_steps(folder: Path) -> tuple[Steps, Pieces | None]:
    remedy = "Restore it from a whole copy"
    try:
        steps = Steps.model_validate(read_json(folder / _STEPS_FILE))
        return steps, Pieces((folder / _PIECES_FILE).read_bytes()) if steps.pieces else None
    except pydantic.ValidationError as invalid:
        error = invalid.errors()[0]
        cause = f"is damaged at `{'.'.join(map(str, error['loc']))}` ({error['msg']})"
        raise InputError(folder / _STEPS_FILE, None, cause, remedy) from None
    except (OSError, RuntimeError):
        raise InputError(folder / _PIECES_FILE, None, "is missing or damaged", remedy) from None
