"""Analyses a word that the phrase table lacks as known words, and says how likely each analysis is to be right.

An analysis is an analogy (Langlais and Patry 2007: `abuelo` is to `abuelos` as `grandfather` is to `grandfathers`), a
compound of known words (Koehn and Knight 2003), or the segments between hyphens.
"""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, combinations, product
from operator import add
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import regex

from neureo.core.errors import InputError
from neureo.core.storage import load_arrays, save_arrays
from neureo.features.unknown.transliteration import Transliterator
from neureo.text.vocabulary import MARKERS, Vocabulary

Kind = Literal["analogy", "parts", "hyphens"]

FILLER = "filler "  # starts the indicator of the letters between two parts

_LONGEST_AFFIX = 5
_MOST_EDITS = 300
_LEAST_COUNT = 3
_LEAST_SHARE = 0.12  # of a source edit's pairs, for a change of their translations to count
_DROPS_OF_SIMILAR, _DROPS_OF_ALL = 0.3, 0.15
_MANY_DROPS, _OF_USUAL_RATE = 10, 0.6
_PRIOR_DROPS, _PRIOR_PAIRS = 50, 200  # the usual rate of German news, for a text with few edits
_MOST_RELATIVES = 12
_TARGET_STEM = 4

_LETTERS = regex.compile(r"[\p{L}\p{M}]{1,60}")
_HYPHENATED = regex.compile(r"(?=.*\p{L})(?:[\p{L}\p{M}\p{N}]{0,60}\p{Pd}){1,4}[\p{L}\p{M}\p{N}]{0,60}")
_HYPHEN = regex.compile(r"\p{Pd}")
_LONGEST_FILLER = 2
_MOST_PARTS = 3
_FEW_EDITS = 5  # fewer are tried sooner than their stem is looked up
_ANALYSES_OF_A_SEGMENT = 2
_KNOWN_SEGMENT = math.log(0.9)


class Edit(NamedTuple):
    """At one end of a word or a translation, `old` gives way to `new`."""

    at_front: bool = False
    old: str = ""
    new: str = ""

    @classmethod
    def between(cls, known: str, other: str, at_front: bool, shortest_stem: int) -> "Edit | None":
        """Find the edit that turns one text into the other, if they share a long enough stem."""
        step = -1 if at_front else 1
        differ = (at for at, (one, two) in enumerate(zip(known[::step], other[::step], strict=False)) if one != two)
        stem = next(differ, min(len(known), len(other)))
        if stem < shortest_stem or max(len(known), len(other)) - stem > _LONGEST_AFFIX:
            return None
        return cls(at_front, known[::step][stem:][::step], other[::step][stem:][::step])

    def applied(self, text: str) -> str | None:
        if self.at_front:
            return self.new + text.removeprefix(self.old) if text.startswith(self.old) else None
        return text.removesuffix(self.old) + self.new if text.endswith(self.old) else None

    def __str__(self) -> str:
        return f"{self.old}>{self.new}-" if self.at_front else f"-{self.old}>{self.new}"


UNCHANGED = Edit()

Analogies = dict[Edit, list[Edit]]  # each edit of a source word, with what it does to the translation


def learn_analogies(translations: Mapping[str, str], shortest_stem: int) -> Analogies:
    """Learn edits from words that are alike, and whose translations are too. Give the most frequent words first."""
    relatives = defaultdict(list)
    for word, translation in translations.items():
        meaning = max(translation.split(" "), key=len)[:_TARGET_STEM]
        relatives[False, word[:shortest_stem], meaning].append(word)
        relatives[True, word[-shortest_stem:], meaning].append(word)
    counts: defaultdict[Edit, Counter[Edit]] = defaultdict(Counter)
    for (at_front, *_), words in relatives.items():
        for known, other in combinations(words[:_MOST_RELATIVES], 2):
            edit = Edit.between(known, other, at_front, shortest_stem)
            if edit and (change := _change(translations[known], translations[other])):
                counts[edit][change] += 1
    ranked = sorted(counts, key=lambda edit: -counts[edit].total())[:_MOST_EDITS]
    pairs = _word_pairs(translations, ranked, shortest_stem)
    dropping = _dropping({edit: counts[edit] for edit in ranked}, pairs)
    return {edit: its for edit in ranked if (its := [UNCHANGED] * (edit in dropping) + _usual(counts[edit]))}


def _word_pairs(words: Iterable[str], edits: Iterable[Edit], shortest_stem: int) -> Counter[Edit]:
    """Count the words that each edit makes of a more frequent one, whatever their translations."""
    by_affix, pairs, earlier = defaultdict(list), Counter[Edit](), set[str]()
    for edit in edits:
        by_affix[edit.at_front, edit.new].append(edit)
    for word in words:
        for size in range(min(_LONGEST_AFFIX, len(word) - shortest_stem) + 1):
            cut = len(word) - size
            pairs.update(edit for edit in by_affix.get((True, word[:size]), ()) if edit.old + word[size:] in earlier)
            pairs.update(edit for edit in by_affix.get((False, word[cut:]), ()) if word[:cut] + edit.old in earlier)
        earlier.add(word)
    return pairs


def _change(known: str, other: str) -> Edit | None:
    if known == other:
        return UNCHANGED
    return Edit.between(known, other, False, _TARGET_STEM - 1) or Edit.between(known, other, True, _TARGET_STEM - 1)


def _dropping(changes: Mapping[Edit, Counter[Edit]], pairs: Counter[Edit]) -> set[Edit]:
    """Find the edits that usually leave a translation as it is, and so drop their affix.

    Misaligned words do that to any affix now and then, `un-` and `-los` too. So it must be common among the edit's
    pairs with similar translations, and among all its `pairs`. Where a word has many translations, no edit reaches
    that, so one with much evidence need only come near the text's usual rate.
    """
    drops = {
        edit: its[UNCHANGED]
        for edit, its in changes.items()
        if its[UNCHANGED] >= max(_LEAST_COUNT, _DROPS_OF_SIMILAR * its.total())
    }
    usual = (sum(drops.values()) + _PRIOR_DROPS) / (sum(map(pairs.__getitem__, drops)) + _PRIOR_PAIRS)
    lenient = min(_DROPS_OF_ALL, _OF_USUAL_RATE * usual)
    return {
        edit
        for edit, count in drops.items()
        if count >= (lenient if count >= _MANY_DROPS else _DROPS_OF_ALL) * pairs[edit]
    }


def _usual(changes: Counter[Edit]) -> list[Edit]:
    """List the other things that an edit usually does to a translation."""
    least = max(_LEAST_COUNT, _LEAST_SHARE * changes.total())
    return [change for change, count in changes.most_common() if count >= least and change != UNCHANGED]


class WordPart(NamedTuple):
    """One part of an analysis."""

    word: str  # a known word, or what is copied
    change: Edit | None = UNCHANGED  # of its translation; None if it is copied


class Candidate(NamedTuple):
    """An analysis that is yet to be scored, with its indicator features."""

    pieces: tuple[WordPart, ...]
    traits: tuple[str, ...]


class WordAnalysis(NamedTuple):
    """An analysis with the log probability that it is right."""

    log_prob: float
    kind: Kind
    pieces: tuple[WordPart, ...]


class Join(NamedTuple):
    """How the translations of two parts are put together."""

    is_swapped: bool
    between: str  # words, or none
    log_prob: float


def is_letters(word: str) -> bool:
    return _LETTERS.fullmatch(word) is not None


def is_analysable(word: str) -> bool:
    return is_letters(word) or _HYPHENATED.fullmatch(word) is not None


def log_sigmoid(logit: float) -> float:
    return min(logit, 0) - math.log1p(math.exp(-abs(logit)))


@dataclass(eq=False)
class UnknownWordModel:
    """Analyses unknown words. Two logistic models share `weights`: an analysis is right, and a word is a name."""

    counts: Mapping[str, int]  # of the training text's analysable words, the most frequent first
    shortest: int  # the fewest letters of a stem or a part
    analogies: Analogies
    weights: dict[str, float] = field(default_factory=dict)  # by trait
    joins: list[Join] = field(default_factory=list)
    transliterator: Transliterator | None = None  # between two scripts
    fillers: list[str] | None = None  # the letters that may be dropped between two parts; in older models, any

    def analyses(self, word: str) -> list[WordAnalysis]:
        """List the word's analyses, the likeliest first. A word is never analysed as itself."""
        if not is_letters(word):
            return sorted(self._at_hyphens(word), key=lambda analysis: -analysis.log_prob)
        analyses = (
            WordAnalysis(log_sigmoid(self._logit(traits)), "parts" if pieces[1:] else "analogy", pieces)
            for pieces, traits in self.candidates(word)
        )
        return sorted(analyses, key=lambda analysis: -analysis.log_prob)

    def name_logit(self, word: str, analyses: list[WordAnalysis]) -> float:
        return self._logit(name_traits(word, analyses))

    def candidates(self, word: str) -> list[Candidate]:
        letters = word.lower()
        shape = f"capitals {word[0].isupper()} {word.isupper()}"
        alike = (Candidate(pieces, (*traits, shape)) for pieces, traits in self._alike(letters, "whole"))
        parts = [*self._parts(letters, _MOST_PARTS), *self._with_edited_head(letters)]
        return [found for found in alike if found.pieces[0].word != word] + parts

    def save(self, path: Path) -> None:
        arrays = {"words": Vocabulary(self.counts).to_array(), "counts": np.array([*self.counts.values()], np.int32)}
        learned = {
            "analogies": [*self.analogies.items()],
            "weights": self.weights,
            "joins": self.joins,
            "fillers": self.fillers,
        }
        save_arrays(path, arrays, {"shortest": self.shortest, "speller": self.transliterator, **learned})

    @classmethod
    def load(cls, path: Path) -> "UnknownWordModel":
        arrays, learned = load_arrays(path)
        try:
            words = Vocabulary.from_array(arrays["words"]).words[len(MARKERS) :]
            return cls(
                dict(zip(words, arrays["counts"].tolist(), strict=True)),
                learned["shortest"],
                {Edit(*edit): [Edit(*change) for change in changes] for edit, changes in learned["analogies"]},
                learned["weights"],
                [Join(*join) for join in learned["joins"]],
                learned["speller"] and Transliterator(*learned["speller"]),
                learned.get("fillers"),
            )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                path, None, f"holds no model of unknown words ({error!r})", "Export the model again"
            ) from None

    def _logit(self, traits: Iterable[str]) -> float:
        return sum(filter(None, map(self.weights.get, traits)))

    def _alike(self, letters: str, role: str) -> Iterator[Candidate]:
        """Find the known words that an edit turns into these letters. A last part that is known needs no other."""
        if known := self._spellings.get(letters):
            yield Candidate((WordPart(known),), (f"{role} known", *self._traits(role, known, len(letters))))
            if role != "whole":
                return
        spellings, may_start = self._spellings, self._may_start
        for at_front, size in self._affix_sizes if role == "whole" else self._ending_sizes:
            cut = size if at_front else len(letters) - size
            affix, stem = (letters[:cut], letters[cut:]) if at_front else (letters[cut:], letters[:cut])
            edits = self._edits.get((at_front, affix)) if len(letters) - size >= self.shortest else None
            if not edits or not (at_front or len(edits) < _FEW_EDITS or may_start(stem)):
                continue
            for old, edit in edits:
                if known := spellings.get(old + stem if at_front else stem + old):
                    name, changes = self._edit_traits[edit]
                    traits = (f"{role} edited", name, *self._traits(f"{role} stem", known, len(stem)))
                    for change, trait in changes:
                        yield Candidate((WordPart(known, change),), (*traits, trait))

    def _may_start(self, stem: str) -> bool:
        """Tell whether a known word starts with these letters, which spares trying every ending."""
        at = bisect_left(self._in_order, stem)
        return at < len(self._in_order) and self._in_order[at].startswith(stem)

    def _parts(self, letters: str, most: int) -> Iterator[Candidate]:
        """Split into a known word, perhaps a letter or two that join, and the rest."""
        for end in range(self.shortest, len(letters) - self.shortest + 1):
            if head := self._spellings.get(letters[:end]):
                own = (f"head {head}", *self._traits("head", head, end))
                for start in range(end, min(end + _LONGEST_FILLER, len(letters) - self.shortest) + 1):
                    if start > end and self.fillers is not None and letters[end:start] not in self.fillers:
                        continue
                    rest, traits = letters[start:], (*own, FILLER + letters[end:start], f"filler of {start - end}")
                    if most == _MOST_PARTS or rest in self._spellings:
                        for pieces, more in self._alike(rest, "tail"):
                            yield Candidate((WordPart(head), *pieces), (*traits, *more, f"tail {pieces[0].word}"))
                    for pieces, more in self._parts(rest, most - 1) if most > 2 else ():
                        yield Candidate((WordPart(head), *pieces), (*traits, *more, "more parts"))

    def _with_edited_head(self, letters: str) -> Iterator[Candidate]:
        """Split into two parts, of which the first is only like a known word."""
        for cut in range(self.shortest, len(letters) - self.shortest + 1):
            if (tail := self._spellings.get(letters[cut:])) and letters[:cut] not in self._spellings:
                own = (f"tail {tail}", *self._traits("tail", tail, len(letters) - cut))
                for (head,), traits in self._alike(letters[:cut], "head"):
                    if head.change == UNCHANGED:
                        yield Candidate((head, WordPart(tail)), (*own, *traits))

    def _traits(self, role: str, known: str, length: int) -> tuple[str, str]:
        return f"{role} of {min(length, 10)}", f"{role} seen {min(self.counts[known].bit_length(), 12)}"

    def _at_hyphens(self, word: str) -> Iterator[WordAnalysis]:
        for choice in product(*map(self._of_segment, filter(None, _HYPHEN.split(word)))):
            pieces = tuple(piece for _, its in choice for piece in its)
            if any(piece.change for piece in pieces):
                yield WordAnalysis(sum(log_prob for log_prob, _ in choice), "hyphens", pieces)

    def _of_segment(self, segment: str) -> list[tuple[float, tuple[WordPart, ...]]]:
        if not is_letters(segment):
            return [(0.0, (WordPart(segment, None),))]
        if segment in self.counts:
            return [(_KNOWN_SEGMENT, (WordPart(segment),))]
        analyses = self.analyses(segment)
        copy = log_sigmoid(self.name_logit(segment, analyses)), (WordPart(segment, None),)
        return [copy, *((log_prob, pieces) for log_prob, _, pieces in analyses[:_ANALYSES_OF_A_SEGMENT])]

    @cached_property
    def _spellings(self) -> dict[str, str]:
        """The most frequent spelling of each word, by its small letters."""
        return {word.lower(): word for word in reversed([*self.counts])}

    @cached_property
    def _in_order(self) -> list[str]:
        return sorted(self._spellings)

    @cached_property
    def _edits(self) -> dict[tuple[bool, str], list[tuple[str, Edit]]]:
        """The edits that give each affix, with the affix that they replace."""
        edits = defaultdict(list)
        for edit in self.analogies:
            edits[edit.at_front, edit.new].append((edit.old, edit))
        return dict(edits)

    @cached_property
    def _edit_traits(self) -> dict[Edit, tuple[str, list[tuple[Edit, str]]]]:
        return {
            edit: (f"edit {edit}", [(change, f"edit {edit} {change}") for change in changes])
            for edit, changes in self.analogies.items()
        }

    @cached_property
    def _affix_sizes(self) -> list[tuple[bool, int]]:
        return sorted({(at_front, len(affix)) for at_front, affix in self._edits})

    @cached_property
    def _ending_sizes(self) -> list[tuple[bool, int]]:
        return [sizes for sizes in self._affix_sizes if not sizes[0]]


def name_traits(word: str, analyses: list[WordAnalysis]) -> list[str]:
    """List the features of the name model. A name shows in its letters, and in having no good analysis."""
    letters, best = f"<{word.lower()}>", round(2 * max(analyses[0].log_prob, -4)) if analyses else None
    traits = [f"capitals {word[0].isupper()} {word.isupper()}", f"of {min(len(word), 16)}", f"reading {best}"]
    trigrams = map(add, map(add, letters, letters[1:]), letters[2:])
    return list(map("name ".__add__, chain(traits, letters, trigrams)))
