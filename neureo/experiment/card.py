"""The model card that `neureo export` writes: a README.md, with the metadata that the Hugging Face Hub reads.

It is made from the exported manifest alone, which names no folder. It leaves out the names of the corpus files too.
"""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic_core import to_jsonable_python

from neureo.core.storage import read_json
from neureo.data.config import merged
from neureo.experiment.report.formats import Cell, Number, Table, to_markdown
from neureo.experiment.report.tables import dev_length_unit, differences, score_table
from neureo.experiment.settings import SystemSettings
from neureo.text.languages import language_name
from neureo.text.version1 import load_pipeline
from neureo.translator.directory import stored_text
from neureo.translator.manifest import CORRECTIONS_FILE, MANIFEST_FILE, write_card

_SIZES = {"pairs": "sentence pairs", "source_words": "source words", "target_words": "target words"}
# These are in the title, or say how the model was found. `data` has no default, and so is never compared.
_PRIVATE = ("languages.", "grid", "waw.trainer", "waw.folder")


def add_card(folder: Path) -> None:
    """Write the card of the model in a folder. An older model, or one from Moses, has less to tell."""
    manifest = read_json(folder / MANIFEST_FILE)
    config = manifest.get("config") or {}
    training = config.get("training", {})
    codes = [_language(folder / side) for side in ("source-text", "target-text")]
    command = "translate" if manifest["features"] else "preorder"
    metadata = {"language": list(filter(None, codes)), "library_name": "neureo", "pipeline_tag": "translation"}
    pair = " to ".join(map(language_name, codes)) if all(codes) else "A Neureo model"
    flags = " --tokenized" * bool(config.get("data", {}).get("tokenized"))
    parts = [
        f"---\n{yaml.safe_dump({key: value for key, value in metadata.items() if value}, allow_unicode=True)}---",
        f"# {pair}",
        f"This is a {'phrase-based translation' if command == 'translate' else 'preordering'} model for Neureo. "
        "MODEL is this folder, or `hf://OWNER/NAME` once it is on the Hub.",
        f"    neureo {command} MODEL{flags} -i FILE",
        "## Training data",
        _sizes(training) if training else "Its size was not recorded.",
        "## Dev scores",
        _dev_scores(training) if training.get("dev") else "None were recorded.",
        "## Settings",
        _settings(config) if config else _listed({"search": manifest["spec"]["search"]}),
        "## What the model holds of its text",
        f"{stored_text(folder)} Whatever `neureo learn` adds is stored word for word, in `{CORRECTIONS_FILE}`. "
        "Share the model only if you may share its text.",
    ]
    write_card(folder, "\n\n".join(part.rstrip() for part in parts) + "\n")


def _language(pipeline: Path) -> str:
    return (pipeline.exists() and load_pipeline(pipeline).steps.language) or ""


def _sizes(training: Mapping[str, Any]) -> str:
    rows: list[list[Cell]] = [[name, Number(training[key], 0)] for key, name in _SIZES.items()]
    return to_markdown(Table("", ["after cleaning", "count"], rows, "Words are the model's own, after any splitting."))


def _dev_scores(training: Mapping[str, Any]) -> str:
    scores = training["dev"] | {"length_unit": dev_length_unit(training["dev"])}
    note = "The weights were tuned on this set, and it was scored as tokens, so other text will score differently."
    return to_markdown(score_table("", ["dev sentences"], [([f"{training['dev_pairs']:,}"], scores)], note=note))


def _settings(config: Mapping[str, Any]) -> str:
    fields = SystemSettings.model_fields
    defaults = to_jsonable_python({name: field.default for name, field in fields.items() if not field.is_required()})
    # A setting that is newer than the model counts as left at its default.
    changes = differences(merged(defaults, {name: config[name] for name in defaults if name in config}), defaults)
    shown = {key: value for key, value, _ in changes if not key.startswith(_PRIVATE)}
    for model in shown.get("language_models", ()):
        model["text"] = ["FILE"] * len(model["text"])
    return f"These differ from the defaults of a config:\n\n{_listed(shown)}" if shown else "All are the defaults."


def _listed(settings: Mapping[str, Any]) -> str:
    """Write YAML as an indented block, which no value can end early."""
    return textwrap.indent(yaml.safe_dump(dict(settings), allow_unicode=True, sort_keys=False), "    ")
