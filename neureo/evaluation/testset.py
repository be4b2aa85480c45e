"""A test set with its subsets, which scores a system's output by every metric."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from neureo.align.order import reference_orders
from neureo.core.arrays import Ragged
from neureo.core.errors import NeureoError
from neureo.data.alignments import links_from_rows
from neureo.evaluation import reordering
from neureo.evaluation.measurement import Measurement
from neureo.evaluation.meteor import Meteor
from neureo.evaluation.ngrams import NgramMetrics, sentence_bleu, tokenizer_for
from neureo.evaluation.reordering import Orders
from neureo.lattice.builder import LatticeBuilder, needs_move
from neureo.lattice.settings import LatticeSettings
from neureo.lattice.subjects import SUBJECT_RELATIONS
from neureo.text.escapes import unescape
from neureo.text.sentence import Sentence, is_verb
from neureo.text.syntax import Tree

_CONDITIONS = "verb-before-subject, subject-before-verb, needs-verb-move, length:MIN-MAX, tag:TAG or word:WORD"
# The paper splits at 40 words (Badr et al. 2009, Table 2).
LENGTH_RANGES = ("1-10", "11-20", "21-39", "40-")

# What may be done to text before it is scored. sacreBLEU does neither, so a signature names those that changed any.
NORMALIZED, UNESCAPED = "norm:nfc", "unescaped:yes"


def select(condition: str, sentences: Sequence[Sentence] | None, links: Ragged | None = None) -> np.ndarray:
    """Return a mask of the sentences that meet a condition. `links` is their word alignment with the reference."""
    if sentences is None:
        raise NeureoError(f"The subset {condition!r} needs the source text. Give it with --source.")
    kind, _, value = condition.partition(":")
    if condition in ("verb-before-subject", "subject-before-verb"):
        _require(condition, sentences, "heads", "dependency trees. Give the source as CoNLL-U")
        chosen = [(condition == "verb-before-subject") in _verb_comes_first(sentence) for sentence in sentences]
    elif condition == "needs-verb-move":
        _require(condition, sentences, "tags", "tags. Give them with the source")
        if links is None:
            raise NeureoError(f"The subset {condition!r} needs a word alignment. Give it with --links.")
        chosen = needs_move(LatticeBuilder(LatticeSettings(method="verb-chunks")), sentences, links)
    elif kind == "length" and (bounds := re.fullmatch(r"([0-9]*)-([0-9]*)", value)):
        chosen = [int(bounds[1] or 0) <= len(sentence) <= float(bounds[2] or "inf") for sentence in sentences]
    elif kind == "tag" and value:
        _require(condition, sentences, "tags", "tags. Give them with the source")
        chosen = [value in (sentence.tags or ()) for sentence in sentences]
    elif kind == "word" and value:
        chosen = [value in sentence.words for sentence in sentences]
    else:
        raise NeureoError(f"Unknown subset {condition!r}. Use {_CONDITIONS}.")
    return np.array(chosen, bool)


def check_condition(condition: str, sentences: Sequence[Sentence]) -> None:
    """Check a subset's condition before any long work, when the text is not aligned yet."""
    select(condition, sentences, links_from_rows([[]] * len(sentences)))


def _verb_comes_first(sentence: Sentence) -> list[bool]:
    """Tell, for each subject of the main verb, whether the verb precedes it."""
    if sentence.heads is None:
        return []
    tree = Tree(sentence)
    verbs = [root for root in tree.roots if is_verb(tree.tags[root])]
    return [verb < subject for verb in verbs for subject in tree.dependents(verb, *SUBJECT_RELATIONS)]


def _require(condition: str, sentences: Sequence[Sentence], layer: str, need: str) -> None:
    if all(getattr(sentence, layer) is None for sentence in sentences):
        raise NeureoError(f"The subset {condition!r} needs {need}.")


@dataclass(frozen=True, eq=False)
class Output:
    """A system's output, with one entry for each sentence.

    Positions are those of the original source. A preorderer has orders but no word alignment.
    """

    texts: Sequence[str]
    links: Sequence[Sequence[Sequence[int]] | np.ndarray] | None = None  # (source, target) pairs
    orders: Orders | None = None  # source positions, in the order of translation
    words: Sequence[Sequence[str]] | None = (
        None  # the target words that the alignment counts, if not those of the texts
    )
    edits: frozenset[str] = frozenset()  # that reading made to the texts
    features: Sequence[Mapping[str, Sequence[float]]] | None = None  # each translation's values, by name

    @property
    def only_preorders(self) -> bool:
        return self.links is None and self.orders is not None


@dataclass(frozen=True, eq=False)
class Benchmark:
    """A dev or test set, which measures an output by every metric that the two allow."""

    references: Sequence[Sequence[str]]  # [sentence][reference]
    source: Sequence[Sentence] | None = None
    links: Sequence[Ragged] = ()  # from the source to the first reference, the second, and so on
    language: str | None = None  # of the references; METEOR takes None for English
    tokenized: bool = True
    lowercase: bool = False
    edits: frozenset[str] = frozenset()  # that reading made to the references
    verbatim: bool = False  # else Moses' escapes in tokenised text stand for their characters
    tokenizer: str | None = None  # sacreBLEU's name of one, for raw text; by default the script decides

    def __post_init__(self) -> None:
        if not self.references:
            raise NeureoError("The references are empty, so there is nothing to score. Give at least one sentence.")

    def __len__(self) -> int:
        return len(self.references)

    @cached_property
    def reference_orders(self) -> list[list[np.ndarray]]:
        """The reference orders as [reference][sentence]; empty without a source or a word alignment."""
        return [self._orders_of(links) for links in self.links] if self.source is not None else []

    @property
    def length_unit(self) -> str:
        """What BLEU counts here, and so the unit of the length ratio."""
        return "characters" if self._tokenizer in ("zh", "char") else "tokens"

    def measure(self, output: Output) -> dict[str, Measurement]:
        if len(output.texts) != len(self):
            raise ValueError(f"{len(output.texts)} outputs for {len(self)} sentences")
        if output.orders is not None and output.only_preorders:
            return self._measure_preordering(output.orders)
        texts = self._plain(output.texts)
        words = [self._ngrams.tokens(text) for text in texts]
        measures = {"bleu": self._ngrams.bleu(texts)}
        if not self.tokenized and not self.lowercase:
            measures["bleu_lowercased"] = self._lowercased_ngrams.bleu(texts)
        measures["chrf"] = self._ngrams.chrf(texts)
        measures["meteor"] = self._meteor.measure(words, self._reference_words)
        if edits := sorted(self.edits_for(output)):
            measures = {key: replace(own, signature="|".join([own.signature, *edits])) for key, own in measures.items()}
        if output.links is not None and self.reference_orders:
            orders = self._orders_of(links_from_rows(output.links))
            measures |= self._measure_krs(orders, "", self._penalties(words)) | self._measure_krs(orders, "_no_bp")
        return measures

    def edits_for(self, output: Output) -> frozenset[str]:
        """How the texts that are scored differ from those in the files."""
        given = [*output.texts, *(reference for row in self.references for reference in row)]
        return self.edits | output.edits | ({UNESCAPED} if self._plain(given) != given else set())

    def measure_monotone(self) -> dict[str, Measurement]:
        """The word order scores of leaving every sentence as it is. There is no output, so no brevity penalty."""
        if self.source is None or not self.reference_orders:
            return {}
        orders = [np.arange(len(sentence)) for sentence in self.source]
        return self._measure_krs(orders, "_no_bp") | self._measure_preordering(orders)

    def sentence_scores(self, output: Output) -> np.ndarray:
        """Sentence BLEU, or a preorderer's tau; NaN where there is none."""
        if not output.only_preorders:
            return sentence_bleu(self._ngrams.bleu(self._plain(output.texts)).statistics)
        if (tau := self.measure(output).get("tau")) is None:
            return np.full(len(self), np.nan)
        return np.where(tau.statistics.any(axis=1), tau.formula(tau.statistics), np.nan)

    def subset(self, condition: str) -> np.ndarray:
        return select(condition, self.source, self.links[0] if self.links else None)

    def tokens(self, text: str) -> list[str]:
        return self._ngrams.tokens(self._plain([text])[0])

    def _plain(self, texts: Sequence[str]) -> list[str]:
        return list(map(unescape, texts) if self.tokenized and not self.verbatim else texts)

    def _measure_preordering(self, orders: Orders) -> dict[str, Measurement]:
        if not self.reference_orders:
            return {}
        references = self.reference_orders
        return {"tau": reordering.tau(orders, references), "fuzzy": reordering.fuzzy(orders, references)}

    def _measure_krs(self, orders: Orders, suffix: str, penalties: np.ndarray | None = None) -> dict[str, Measurement]:
        return {
            f"krs{suffix}": reordering.krs(orders, self.reference_orders, penalties),
            f"krs_v{suffix}": reordering.krs(orders, self.reference_orders, penalties, self._verbs),
        }

    def _orders_of(self, links: Ragged) -> list[np.ndarray]:
        return reference_orders(links, [len(sentence) for sentence in self.source or ()]).rows()

    def _penalties(self, words: list[list[str]]) -> np.ndarray:
        lengths = [[len(reference) for reference in row[: len(self.links)]] for row in self._reference_words]
        return reordering.brevity_penalties(np.array([len(output) for output in words]), np.array(lengths).T)

    @cached_property
    def _verbs(self) -> list[np.ndarray]:
        return [
            np.array([is_verb(tag) for tag in sentence.tags or [""] * len(sentence)], np.float64)
            for sentence in self.source or ()
        ]

    @cached_property
    def _reference_words(self) -> list[list[list[str]]]:
        return [[self.tokens(reference) for reference in alternatives] for alternatives in self.references]

    @cached_property
    def _given_references(self) -> Sequence[Sequence[str]]:
        """The references without the empty ones, which would lift the brevity penalty of any short output."""
        if self.verbatim:
            return self.references
        return [list(filter(str.strip, row)) or row for row in self.references]

    @cached_property
    def _tokenizer(self) -> str:
        return "none" if self.tokenized else self.tokenizer or tokenizer_for([row[0] for row in self._given_references])

    @cached_property
    def _ngrams(self) -> NgramMetrics:
        return NgramMetrics(list(map(self._plain, self._given_references)), self._tokenizer, self.lowercase)

    @cached_property
    def _lowercased_ngrams(self) -> NgramMetrics:
        return NgramMetrics(self._given_references, self._tokenizer, lowercase=True)

    @cached_property
    def _meteor(self) -> Meteor:
        return Meteor(self.language or "en")


class Differences(NamedTuple):
    """How much the systems differ on each sentence."""

    scores: dict[str, np.ndarray]  # by system, [sentence]; NaN where there is none
    gaps: np.ndarray  # [sentence] between the best and the worst system
    ranking: np.ndarray  # sentences, widest gap first


def find_differences(benchmark: Benchmark, outputs: Mapping[str, Output]) -> Differences:
    """Rank the sentences by how much the systems differ: translations in sentence BLEU, and preorderers in tau."""
    scores = {name: benchmark.sentence_scores(output) for name, output in outputs.items()}
    gaps = np.zeros(len(benchmark))
    for preorders in (False, True):
        if alike := [scores[name] for name, output in outputs.items() if output.only_preorders == preorders]:
            gaps = np.fmax(gaps, np.ptp(alike, axis=0))
    return Differences(scores, gaps, np.argsort(-gaps, kind="stable"))
