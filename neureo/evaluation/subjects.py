"""Measures how well a parser finds subjects, against gold trees (Andreas et al. 2011, section 3.2)."""

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import zip_longest
from pathlib import Path

from neureo.core.errors import InputError
from neureo.data.conllu import read_conllu
from neureo.lattice.subjects import SUBJECT_RELATIONS, fuzzy_right_edges, matrix_subjects
from neureo.text.syntax import Tree

Errors = dict[str, float | None]


def subject_errors(gold_path: Path, parsed_path: Path) -> dict[str, Errors]:
    """Count the parser's errors on `all` subjects, and on the `matrix` subjects that lattices move.

    Each has three counts, and then shares in percent. Attachments and spans are judged for the subjects that both trees
    have.
    """
    pairs = list(_tree_pairs(gold_path, parsed_path))
    return {"all": _errors(pairs, _all_subjects), "matrix": _errors(pairs, matrix_subjects)}


def _tree_pairs(gold_path: Path, parsed_path: Path) -> Iterable[tuple[Tree, Tree]]:
    pairs = zip_longest(read_conllu(gold_path, require_trees=True), read_conllu(parsed_path, require_trees=True))
    for number, (gold, parsed) in enumerate(pairs, 1):
        if gold is None or parsed is None or gold.words != parsed.words:
            cause = f"sentence {number} is missing from one file, or has other words than in {gold_path}"
            raise InputError(parsed_path, None, cause, "Parse the gold file's own tokens")
        yield Tree(gold), Tree(parsed)


def _all_subjects(tree: Tree) -> list[int]:
    return [word for word in range(len(tree.words)) if tree.relation(word) in SUBJECT_RELATIONS]


def _errors(pairs: list[tuple[Tree, Tree]], find_subjects: Callable[[Tree], list[int]]) -> Errors:
    counts: Counter[str] = Counter()
    for gold, parsed in pairs:
        gold_subjects, parsed_subjects = set(find_subjects(gold)), set(find_subjects(parsed))
        counts.update(gold=len(gold_subjects), parsed=len(parsed_subjects), both=len(gold_subjects & parsed_subjects))
        gold_spans, parsed_spans = gold.spans(), parsed.spans()
        for subject in gold_subjects & parsed_subjects:
            (gold_left, gold_right), (left, right) = gold_spans[subject], parsed_spans[subject]
            counts["attachment"] += gold.heads[subject] != parsed.heads[subject]
            counts["span"] += (left, right) != (gold_left, gold_right)
            counts["left"] += left != gold_left
            counts["long"] += right > gold_right
            counts["short"] += right < gold_right
            counts["repaired"] += left == gold_left and gold_right in fuzzy_right_edges(parsed_spans, left, right)

    def percent(part: int, whole: str) -> float | None:
        return 100 * part / counts[whole] if counts[whole] else None

    return {
        "gold_subjects": counts["gold"],
        "parsed_subjects": counts["parsed"],
        "shared_subjects": counts["both"],
        "false_subjects": percent(counts["parsed"] - counts["both"], "parsed"),
        "missed_subjects": percent(counts["gold"] - counts["both"], "gold"),
        "wrong_attachment": percent(counts["attachment"], "both"),
        "wrong_span": percent(counts["span"], "both"),
        "too_long": percent(counts["long"], "both"),
        "too_short": percent(counts["short"], "both"),
        "wrong_left_edge": percent(counts["left"], "both"),
        "repaired_by_one_constituent": percent(counts["repaired"], "span"),
        "right_span_after_repair": percent(counts["both"] - counts["span"] + counts["repaired"], "both"),
    }
