"""The data of the report's sentence browser and of its drawings, in the compact form that `assets/browser.js` reads."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from neureo.core.console import progress
from neureo.core.errors import MAX_SENTENCE_TOKENS
from neureo.evaluation.testset import Benchmark, Output, find_differences
from neureo.experiment.report.charts import Curves
from neureo.experiment.report.tables import named_values
from neureo.lattice.graph import Lattice
from neureo.search.problem.arrays import NO_LIMIT, UNREACHABLE
from neureo.search.problem.inputs import SearchInput
from neureo.search.problem.matching import build_graph
from neureo.search.results import Derivation
from neureo.search.settings import SearchSettings
from neureo.text.escapes import split_at_plain_spaces
from neureo.text.sentence import Sentence, is_verb
from neureo.translator.translator import Translator, load

# A cell is one character. A to Z is the probability, from 1 down; in lower case, the jump is pruned.
NATS_PER_LEVEL = 0.3
_TRANSLATED, _OUT_OF_REACH = ord("."), ord("-")
_NO_LIMITS = SearchSettings(distortion_limit=-1)

Record = dict[str, Any]
Features = Mapping[str, Sequence[float]]  # values or weights, by the features' names

# Matrices and lattices fill the page up to this size, from the sentences that differ most downwards.
_PAGE_BYTES = 8_000_000
_LEAST_DRAWING_BYTES = 1_000_000
_TRACED_TOGETHER = 50


class Trace(NamedTuple):
    """What search saw of a sentence, from which the page draws its WaW matrix and lattice."""

    source: SearchInput
    edges: list[int]  # in the order of translation
    search: SearchSettings


def trace_translation(source: SearchInput, translation: Derivation, search: SearchSettings) -> Trace:
    step_of = {position: step for step, position in enumerate(translation.order)}
    edges = [
        edge
        for phrase in translation.phrases
        for edge, _ in sorted(
            zip(phrase.edges, phrase.positions, strict=True), key=lambda word: step_of.get(word[1], -1)
        )
    ]
    return Trace(source, edges, search)


def trace_preordering(translator: Translator, sentences: Sequence[Sentence]) -> list[Trace]:
    orders = translator.frontend.orders(sentences)
    matrices = translator.model.waw.pair_scores(sentences, MAX_SENTENCE_TOKENS) if translator.model.waw else []
    return [
        Trace(SearchInput(Lattice.from_sentence(sentence), matrix), order, _NO_LIMITS)
        for sentence, matrix, order in zip(sentences, matrices, orders, strict=True)
    ]


def describe_search(trace: Trace, original: Sequence[str]) -> dict[str, Any]:
    """Describe the matrix and the lattice, where there are any, and their words if those are not the original ones."""
    lattice, described = trace.source.lattice, dict[str, Any]()
    if lattice.sentence is None or lattice.positions is None or not lattice.words:
        return described
    if list(lattice.sentence.words) != list(original):
        described["words"] = lattice.sentence.text
    if trace.source.pair_scores is not None:
        rows = _matrix_rows(trace, trace.source.pair_scores)
        described["matrix"] = {"rows": rows, "order": lattice.positions[trace.edges].tolist()}
    if not np.array_equal(lattice.positions, lattice.starts):
        weighted = np.flatnonzero(lattice.log_weights).tolist()
        described["lattice"] = {
            "edges": np.column_stack([lattice.starts, lattice.ends, lattice.positions]).ravel().tolist(),
            "weights": {edge: float(f"{np.exp(lattice.log_weights[edge]):.2g}") for edge in weighted},
            "path": trace.edges,
        }
    return described


def _matrix_rows(trace: Trace, pair_scores: np.ndarray) -> list[str]:
    """For each step, the choices that the decoder has if a phrase ends at the last word translated."""
    lattice, search = trace.source.lattice, trace.search
    limit = min(search.distortion_limit, NO_LIMIT) if search.distortion_limit >= 0 else NO_LIMIT
    graph = build_graph(lattice, limit)
    distances, positions, starts, ends = graph.distances, graph.edge_positions, lattice.starts, lattice.ends
    levels = np.clip(np.rint(-pair_scores / NATS_PER_LEVEL), 0, 25).astype(np.uint8)
    free = np.ones(len(starts), bool)  # [edge] on one path with all that is translated
    cells = np.full(pair_scores.shape[1], _OUT_OF_REACH, np.uint8)
    rows, last_position, last_end = [], -1, 0
    for edge in trace.edges:
        jumps, first_gap = distances[last_end, starts], starts[free].min()
        ranked = free & (jumps <= limit)
        reachable = ranked & ((starts == first_gap) | (distances[first_gap, ends] <= limit))
        allowed = reachable.copy()
        if search.early_pruning and ranked.any():
            scores = pair_scores[last_position + 1]
            kept = scores[positions] >= _cutoff(scores[np.unique(positions[ranked])], search)
            allowed &= kept | (jumps <= search.pruning_zone)
        allowed[edge] = True  # inside a phrase, no limit applies
        row = cells.copy()
        for chosen, first_letter in ((reachable, "a"), (allowed, "A")):
            row[positions[chosen]] = ord(first_letter) + levels[last_position + 1, positions[chosen]]
        rows.append(row.tobytes().decode())
        last_position, last_end = positions[edge], ends[edge]
        cells[last_position] = _TRANSLATED
        before = (ends <= starts[edge]) & (distances[ends, starts[edge]] != UNREACHABLE)
        free &= before | ((starts >= last_end) & (distances[last_end, starts] != UNREACHABLE))
    return rows


def _cutoff(scores: np.ndarray, search: SearchSettings) -> float:
    best = np.sort(scores)[::-1][: search.pruning_keep]
    return max(best[-1], best[0] + np.log(search.pruning_threshold) if search.pruning_threshold else -np.inf)


@dataclass(frozen=True, eq=False)
class ReportSystem:
    """What the report shows of a system besides its scores."""

    output: Output | None = None  # None for a system that only ranks
    model: Path | None = None  # with it, WaW matrices and lattices are drawn
    curves: Curves = ()
    inputs: Sequence[Sentence] | None = None  # the source as the model got it, if not with the benchmark's tags


def build_browser(
    benchmark: Benchmark, systems: Mapping[str, ReportSystem], baseline: str | None, weights: Mapping[str, Features]
) -> Record | None:
    """Build the browser's data. Each sentence has an entry for each row: the references first, then the systems."""
    outputs = {name: system.output for name, system in systems.items() if system.output is not None}
    if benchmark.source is None or not outputs:
        return None
    differences = find_differences(benchmark, outputs)
    rows: list[Record] = []
    columns: list[list[Record]] = []  # [row][sentence]
    references = _references(benchmark)
    for number, reference in enumerate(references, 1):
        rows.append({"name": f"reference {number}" if len(references) > 1 else "reference"})
        columns.append(_entries(reference, benchmark.tokenized))
    for name, output in outputs.items():
        rows.append({"name": name, "metric": "tau" if output.only_preorders else "BLEU"})
        columns.append(_entries(output, benchmark.tokenized, differences.scores[name]))
        add_features(rows[-1], columns[-1], output.features or (), weights.get(name, {}))
    sentences = [
        describe_sentence(line, sentence, entries, gap)
        for line, (sentence, gap, *entries) in enumerate(
            zip(benchmark.source, differences.gaps, *columns, strict=True), 1
        )
    ]

    room = max(_PAGE_BYTES - _size(sentences), _LEAST_DRAWING_BYTES)
    drawn = [(row, systems[name]) for row, name in enumerate(outputs, len(references))]
    for done, (row, system) in enumerate(drawn):
        traces = _traces(system, benchmark.source, differences.ranking)
        used = _add_searches(traces, benchmark.source, columns[row], room // (len(drawn) - done))
        rows[row]["has_search"], room = used > 0, room - used
    baseline_row = len(references) + list(outputs).index(baseline) if baseline in outputs and len(outputs) > 1 else None
    return browser_record(rows, sentences, baseline_row)


def browser_record(rows: list[Record], sentences: list[Record], baseline_row: int | None = None) -> Record:
    return {"rows": rows, "sentences": sentences, "baseline": baseline_row, "nats_per_level": NATS_PER_LEVEL}


def describe_sentence(line: int, sentence: Sentence, entries: Sequence[Record], gap: float = 0) -> Record:
    tags = sentence.tags or ()
    verbs = [position for position, tag in enumerate(tags) if is_verb(tag)]
    source = {"source": sentence.text, "tags": " ".join(tags), "verbs": verbs}
    return {"line": line, **source, "gap": round(float(gap), 2), "entries": entries}


def describe_entry(text: str, words: Sequence[str] | None, links: Any, order: Any) -> Record:
    """Describe one row of a sentence. Its word alignment is left out if the target words are not known."""
    entry: Record = {"text": " ".join(split_at_plain_spaces(text))}
    if order is not None:
        entry["order"] = np.asarray(order, int).tolist()
    if links is not None and words is not None:
        entry["links"] = np.asarray(links, int).ravel().tolist()
        if list(words) != split_at_plain_spaces(text):
            entry["words"] = " ".join(words)
    return entry


def add_features(row: Record, entries: Sequence[Record], features: Sequence[Features], weights: Features) -> None:
    """Give the row the features' labels and weights, and each entry only its values, in that order."""
    values = [dict(named_values(own)) for own in features]
    if labels := list(dict.fromkeys(label for own in values for label in own)):
        row["features"], row["weights"] = labels, list(map(dict(named_values(weights)).get, labels))
        for entry, own in zip(entries, values, strict=True):
            entry["values"] = [round(own.get(label, 0), 2) for label in labels]


def _references(benchmark: Benchmark) -> list[Output]:
    references = []
    for number, texts in enumerate(zip(*benchmark.references, strict=False)):
        aligned = number < len(benchmark.reference_orders)
        links = benchmark.links[number].rows() if aligned else None
        references.append(Output(texts, links, benchmark.reference_orders[number] if aligned else None))
    return references


def _entries(output: Output, tokenized: bool, scores: np.ndarray | None = None) -> list[Record]:
    words, links, unknown = output.words, output.links, [None] * len(output.texts)
    if output.orders is not None and output.only_preorders:
        links = [list(zip(order, range(len(order)), strict=True)) for order in output.orders]
    if words is None and links is not None and (tokenized or output.only_preorders):
        # If words were recombined after they were aligned, some link points past the end of its sentence.
        split = list(map(split_at_plain_spaces, output.texts))
        if all(target < len(own) for row, own in zip(links, split, strict=True) for _, target in row):
            words = split
    entries = list(map(describe_entry, output.texts, words or unknown, links or unknown, output.orders or unknown))
    for entry, score in zip(entries, () if scores is None else scores.tolist(), strict=False):
        if not np.isnan(score):
            entry["score"] = round(score, 1)
    return entries


def _traces(system: ReportSystem, source: Sequence[Sentence], ranking: np.ndarray) -> Iterator[tuple[int, Trace]]:
    if system.model is None or system.output is None:
        return
    translator, inputs, orders = load(system.model), system.inputs or source, system.output.orders
    model, search = translator.model, translator.search
    if not (translator.frontend.with_waw or model.lattice_builder or system.output.only_preorders):
        return
    is_rearranged = model.lattice_builder or model.spec.preorder or model.spec.rewrite
    for start in range(0, len(ranking), _TRACED_TOGETHER):
        block = ranking[start : start + _TRACED_TOGETHER].tolist()
        sentences = [inputs[sentence] for sentence in block]
        if system.output.only_preorders:
            yield from zip(block, trace_preordering(translator, sentences), strict=True)
        elif is_rearranged or orders is None:  # only decoding again tells which edges were translated
            sources = translator.prepare(sentences)
            for sentence, own, best in zip(block, sources, translator.decode(sources), strict=True):
                yield sentence, trace_translation(own, best.translation(), search)
        else:
            for sentence, own in zip(block, translator.prepare(sentences), strict=True):
                yield sentence, Trace(own, list(map(int, orders[sentence])), search)


def _add_searches(
    traces: Iterator[tuple[int, Trace]], source: Sequence[Sentence], entries: list[Record], room: int
) -> int:
    """Give the entries their drawings until the room is used up, and return the bytes used."""
    used = 0
    with progress("Drawing", len(entries), "sentence") as advance:
        for sentence, trace in traces:
            search = describe_search(trace, source[sentence].words)
            if used + (size := _size(search)) <= room:
                entries[sentence]["search"], used = search, used + size
            elif size < room // 10:  # one huge sentence is passed over; an ordinary one shows that the room is full
                break
            advance(1)
    return used


def _size(value: Any) -> int:
    return len(to_json(value).encode())


def to_json(value: Any) -> str:
    """Write JSON without `<`, so that nothing in a sentence can end the script element that holds it."""
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
