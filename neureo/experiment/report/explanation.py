"""One sentence, drawn as in a report, with the reasons for each step."""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neureo.experiment.report.browser import (
    Features,
    Record,
    Trace,
    add_features,
    browser_record,
    describe_entry,
    describe_search,
    describe_sentence,
    trace_preordering,
    trace_translation,
)
from neureo.experiment.report.formats import Cell, Number, Table
from neureo.experiment.report.page import write_page
from neureo.experiment.report.tables import named_values
from neureo.lattice.graph import Lattice
from neureo.search.problem.inputs import SearchInput
from neureo.search.results import Derivation
from neureo.text.sentence import Sentence
from neureo.translator.translator import Translator
from neureo.waw.logistic import LogisticModel
from neureo.waw.pairs import WawModel


class Explanation(NamedTuple):
    text: str  # the translation, or the preordered sentence
    steps: Table
    features: Table  # a preorderer has none
    browser: Record

    def write(self, path: Path, model_name: str) -> None:
        write_page(path, "One sentence explained", model_name, {}, self.browser, [], {"steps": self.steps})


def explain_sentence(translator: Translator, sentence: Sentence, tokenized: bool, templates: int) -> Explanation:
    """Describe the very translation that `translate` gives. A recalled one has no feature values."""
    values: Features = {}
    weights: Features = {}
    if translator.model.table is None:
        (trace,), waw, name = trace_preordering(translator, [sentence]), translator.model.waw, "preordering"
        words = [sentence.words[position] for position in trace.edges]
        links = [(position, place) for place, position in enumerate(trace.edges)]
        entry = describe_entry(" ".join(words), words, links, trace.edges)
    else:
        ((answer,),), waw = translator.answers([sentence], tokenized), translator.model.search_waw
        best, name = answer.derivation, "recalled from the translation memory" if answer.recalled else "translation"
        if not answer.recalled:
            values, weights = best.features, translator.weights
        trace = _trace(translator, sentence, best)
        entry = describe_entry(answer.text, best.words, best.links, best.order)
    entry["search"] = describe_search(trace, sentence.words)
    row: Record = {"name": name}
    add_features(row, [entry], [values], weights)
    browser = browser_record([row], [describe_sentence(1, sentence, [entry])])
    return Explanation(entry["text"], _steps(trace, waw, templates), _features(values, weights), browser)


def _trace(translator: Translator, sentence: Sentence, best: Derivation) -> Trace:
    """Follow a translation through the input. Unless one search of the whole line found it, that is a plain path."""
    (source,) = translator.prepare([sentence])
    searched = translator.decode([source])[0].translation()
    if (searched.words, searched.order) == (best.words, best.order):
        return trace_translation(source, searched, translator.search)
    scores = source.pair_scores if source.origins is None else None  # else they are those of another order
    return Trace(SearchInput(Lattice.from_sentence(sentence), scores), best.order, translator.search)


def _features(values: Features, weights: Features) -> Table:
    weight_of = dict(named_values(weights))
    rows: list[list[Cell]] = [
        [label, Number(value), Number(weight_of[label], 3), Number(value * weight_of[label], 3)]
        for label, value in named_values(values)
    ]
    return Table("Features", ["feature", "value", "weight", "weighted"], rows)


def _steps(trace: Trace, waw: WawModel | None, templates: int) -> Table:
    lattice, scores = trace.source.lattice, trace.source.pair_scores
    sentence = lattice.sentence or Sentence([])
    order = [] if lattice.positions is None else lattice.positions[trace.edges].tolist()
    logistic = waw if scores is not None and isinstance(waw, LogisticModel) else None
    columns = [
        "step",
        "from",
        "to",
        "jump",
        *["P"] * (scores is not None),
        *["weight", "template", "value"] * bool(logistic),
    ]
    rows: list[list[Cell]] = []
    for step, (i, j) in enumerate(pairwise([-1, *order]), 1):
        cells: list[Cell] = [Number(step, 0), sentence.words[i] if i >= 0 else "(start)", sentence.words[j]]
        cells.append(Number(j - i - 1, 0))
        if scores is not None:
            cells.append(Number(float(np.exp(scores[i + 1, j])), 3))
        reasons: list[list[Cell]] = [
            [Number(item.weight), f"{item.template}: {item.name}", item.value]
            for item in (logistic.explain(sentence, i, j, templates) if logistic else ())
        ]
        for reason in reasons or [[""] * (len(columns) - len(cells))]:
            rows.append([*cells, *reason])
            cells = [""] * len(cells)
    note = "A weight adds to the log-odds of the step; i is the word it leaves, j the next, b one between them."
    return Table("Steps", columns, rows, note if logistic else "Only a logistic WaW model has templates to list.")
