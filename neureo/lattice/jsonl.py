"""Reads and writes lattices as JSON Lines. Unlike PLF, they keep the sentence and each edge's position in it."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import pydantic

from neureo.core.errors import MAX_SENTENCE_TOKENS, InputError
from neureo.lattice.graph import EPSILON, Edge, Lattice, LatticeFault, check_size, checked_lattice
from neureo.text.characters import normalize
from neureo.text.sentence import Sentence
from neureo.text.syntax import find_tree_fault

_REMEDY = "Write records as `neureo lattice --output-format lattice` does"
# Stopping at the first fault keeps a large wrong file from filling the memory with errors.
_Layer = Annotated[list[str], pydantic.Field(fail_fast=True)]


class _Strict(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(strict=True, extra="forbid")


class _SentenceFields(_Strict):
    words: _Layer
    tags: _Layer | None = None
    chunks: _Layer | None = None
    heads: Annotated[list[int], pydantic.Field(fail_fast=True)] | None = None
    relations: _Layer | None = None
    lemmas: _Layer | None = None
    fine_tags: _Layer | None = None
    morphology: _Layer | None = None


class _EdgeFields(_Strict):
    start: int
    end: int
    word: str
    log_weight: float = 0.0
    position: int | None = None


class _LatticeFields(_Strict):
    sentence: _SentenceFields | None = None
    edges: list[_EdgeFields] = pydantic.Field(fail_fast=True)


def parse_lattice(line: str, path: Path | None = None, line_number: int = 1) -> Lattice:
    try:
        record = _LatticeFields.model_validate_json(line) if line.strip() else _LatticeFields(edges=[])
        check_size(0, len(record.edges))
        edges = [
            Edge(each.start, each.end, normalize(each.word), each.log_weight, each.position) for each in record.edges
        ]
        if record.sentence is None and any(edge.position is not None for edge in edges):
            raise LatticeFault("the edges have positions, but the record has no sentence", _REMEDY)
        sentence = None if record.sentence is None else _checked_sentence(record.sentence)
        return checked_lattice(edges, max((edge.end for edge in edges), default=0), sentence)
    except pydantic.ValidationError as invalid:
        error = invalid.errors()[0]
        place = "".join(f"{part}: " for part in error["loc"])[:80]
        raise InputError(path, line_number, f"is not a lattice ({place}{error['msg']})", _REMEDY) from None
    except LatticeFault as fault:
        raise InputError(path, line_number, *fault.args) from None


def format_lattice(lattice: Lattice) -> str:
    record: dict[str, object] = {}
    columns = {
        "start": lattice.starts.tolist(),
        "end": lattice.ends.tolist(),
        "word": lattice.words,
        "log_weight": [float(str(weight)) for weight in lattice.log_weights],  # float32's shortest digits
    }
    if lattice.sentence is not None and lattice.positions is not None:
        record["sentence"] = lattice.sentence.layers()
        columns["position"] = lattice.positions.tolist()
    record["edges"] = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return json.dumps(record, ensure_ascii=False)


def _checked_sentence(layers: _SentenceFields) -> Sentence:
    if len(layers.words) > MAX_SENTENCE_TOKENS:
        raise LatticeFault(f"the sentence has more than the limit of {MAX_SENTENCE_TOKENS:,} words", "Split it")
    try:
        sentence = replace(Sentence(**dict(layers)), words=[normalize(word) for word in layers.words])
    except ValueError as error:
        raise LatticeFault(f"the sentence has {error}", "Give one per word") from None
    if EPSILON in sentence.words:
        raise LatticeFault("the sentence has an empty word", "Remove it")
    if fault := find_tree_fault(sentence.heads or []):
        raise LatticeFault(f"the word at position {fault[0]} {fault[1]}", "Count heads from 0, with -1 for a root")
    return sentence
