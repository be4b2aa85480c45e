"""Making a correction win in a line that differs from its source by numbers, names or the last sign.

The correction is edited where the line differs, and the search is constrained to that translation, after Koehn and
Senellart (2010), "Convergence of translation memory and statistical machine translation". The line is then scored and
written like any other. A correction is not used if the edit could leave anything false in it.
"""

from collections import Counter
from collections.abc import Callable, Container, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from typing import NamedTuple

import regex

from neureo.align.order import reference_order
from neureo.search.problem.inputs import Constraints, GivenTranslation
from neureo.search.results import Derivation
from neureo.text.markup.placeables import CLASSES
from neureo.translator.sentence import SourceSentence

Links = list[tuple[int, int]]

_MOST_NEW_WORDS = 3  # besides numbers, placeholders and addresses
_STOPS = frozenset([*".!?…:;。！？：；؟", "..."])
_OPENING_SIGNS = frozenset("¿¡")
_QUOTE = regex.compile(r"[\p{Quotation_Mark}`]")
_NUMBER = regex.compile(r"\d+(?:\W\d+)*")
# What a translation says beside a number may hold for that number alone: `21st`, `8 a.m.`.
_BOUND_TO_NUMBER = regex.compile(r"\d(\s?[ap]\.?\s?m\b|\s(?:st|nd|rd|th)\b|\p{Latin}+)", regex.IGNORECASE)


class NearMatch(NamedTuple):
    """The translation that a correction implies for a line, as the model's words."""

    words: list[str]
    links: Links

    def constrained(self, source: SourceSentence) -> SourceSentence:
        """Return the line with this translation as its only option."""
        return replace(
            source, constraints=Constraints(translations=(GivenTranslation(0, len(source), tuple(self.words)),))
        )

    def aligned(self, found: Derivation) -> Derivation:
        """Give the search's result the correction's word alignment, which places the line's numbers and tags."""
        return replace(found, links=self.links, order=reference_order(self.links, len(found.order)).tolist())


class _Replacement(NamedTuple):
    """The target words from `start` to `end` give way to `words`, which translate the line's `positions`."""

    start: int
    end: int
    words: Sequence[str]
    positions: range


def may_be_near(old: Sequence[str], new: Sequence[str]) -> bool:
    """Tell quickly, from their words in any order, whether two sentences could be a near match."""
    ours, theirs = ({word for word in words if not _is_literal(word)} - _STOPS for words in (old, new))
    return bool(ours & theirs) and max(len(ours - theirs), len(theirs - ours)) <= _MOST_NEW_WORDS


def adapted(
    old: SourceSentence,
    target: SourceSentence,
    links: Links,
    new: SourceSentence,
    known: Container[str],
    translate: Callable[[Sequence[str]], Sequence[str]],
) -> NearMatch | None:
    """Edit the `target` of the corrected sentence `old`, so that it translates `new`.

    `known` holds the source words of the phrase table. Where the old name was copied, so is a new one that the table
    lacks, or one that looks like an identifier: in quotes and in lower case.
    """
    before, made, after = map(_identities, (old, target, new))
    old_end, target_end, new_end = (len(its) - (its[-1] in _STOPS) if its else 0 for its in (before, made, after))
    if not target_end or Counter(_literals(old, before)) != Counter(_literals(target, made)):
        return None  # such as a conversion in brackets, or `one` for 1
    if _literals(old, before) != _literals(new, after) and _bound_words(target) - _bound_words(old):
        return None

    def is_name(sentence: SourceSentence, at: int) -> bool:
        word = sentence.words[at]
        return _is_literal(word) or word not in known or word[0].isupper() or _is_quoted(sentence.words, at)

    edits = []
    moved: dict[int, int] = {}
    for kind, first, last, start, end in _differences(before[:old_end], after[:new_end]):
        olds, news = range(first, last), range(start, end)
        if kind == "equal":
            moved.update(zip(olds, news, strict=True))
            continue
        if kind != "replace" or not all(is_name(old, at) for at in olds) or not all(is_name(new, at) for at in news):
            return None
        copies, words = _occurrences(before[first:last], made), new.words[start:end]
        if len(copies) == 1 == len(_occurrences(before[first:last], before)):
            place, is_copy = copies[0], all(_is_literal(word) or word not in known for word in words)
            is_copy |= _is_quoted(old.words, first) and old.words[first].islower() and words[0].islower()
        elif translated := _translated_name(olds, target, links):
            place, is_copy = translated, all(map(_is_literal, words))
        else:
            return None
        edits.append(_Replacement(place.start, place.stop, words if is_copy else translate(words), news))
    if before[old_end:] == after[new_end:]:
        moved[old_end] = new_end
    elif (old_end < len(before)) != (target_end < len(made)) or _OPENING_SIGNS.intersection(made):
        return None  # the translation does not end as its source does, or its last sign is one of a pair
    else:
        stop = new.words[new_end:]
        words = translate(stop) if stop and not made[-1].isascii() else stop
        edits.append(_Replacement(target_end, len(made), words, range(new_end, len(new))))

    # A literal is written from the word that it is aligned to, so these links must not be left to the aligner.
    exact = list(zip(*(_literal_positions(*side) for side in ((old, before), (target, made))), strict=True))
    links = [(i, j) for i, j in links if not _is_literal(old.words[i]) and not _is_literal(target.words[j])] + exact
    return _edited(target.words, [(moved[i], j) for i, j in links if i in moved], edits)


def _edited(words: Sequence[str], links: Links, edits: list[_Replacement]) -> NearMatch | None:
    """Apply edits to the target words and their links. There is no result if two of them overlap."""
    result, limit = list(words), len(words)
    for start, end, added, positions in sorted(edits, key=lambda edit: -edit.start):
        if end > limit:
            return None
        result[start:end], limit, places = added, start, range(start, start + len(added))
        links = [(i, j if j < start else j + len(added) - (end - start)) for i, j in links if not start <= j < end]
        is_word_for_word = len(positions) == len(places)
        links += (
            zip(positions, places, strict=True) if is_word_for_word else [(i, j) for i in positions for j in places]
        )
    return NearMatch(result, sorted(links)) if result else None


def _differences(before: list[str], after: list[str]) -> Sequence[tuple[str, int, int, int, int]]:
    """Compare two sentences as `difflib` does, but word for word if they are equally long, so numbers may swap."""
    if len(before) != len(after):
        return SequenceMatcher(None, before, after, autojunk=False).get_opcodes()
    pairs = enumerate(zip(before, after, strict=True))
    return [("equal" if old == new else "replace", at, at + 1, at, at + 1) for at, (old, new) in pairs]


def _translated_name(positions: range, target: SourceSentence, links: Links) -> range | None:
    """Find the run of capitalised target words that translates these source words, and nothing else."""
    places = sorted({j for i, j in links if i in positions})
    run = range(places[0], places[-1] + 1) if places else range(0)
    is_closed = len(places) == len(run) and all(i in positions for i, j in links if j in run)
    return run if run and is_closed and all(target.words[at][0].isupper() for at in run) else None


def _occurrences(part: list[str], words: list[str]) -> list[range]:
    return [range(at, at + len(part)) for at in range(len(words)) if words[at : at + len(part)] == part]


def _is_literal(word: str) -> bool:
    """Whether a word is a number, a placeholder or an address, which a translation must carry over."""
    return word in CLASSES or any(map(str.isdigit, word))


def _is_quoted(words: Sequence[str], at: int) -> bool:
    return 0 < at < len(words) - 1 and all(map(_QUOTE.fullmatch, (words[at - 1], words[at + 1])))


def _identities(sentence: SourceSentence) -> list[str]:
    """Spell each word so that it equals its copy in the other language: in lower case, and `1,5` as `1.5`."""
    texts = (sentence.literals.get(at, word.lower()) for at, word in enumerate(sentence.words))
    return [regex.sub(r"\D", ".", text) if _NUMBER.fullmatch(text) else text for text in texts]


def _literals(sentence: SourceSentence, identities: list[str]) -> list[str]:
    return [identity for word, identity in zip(sentence.words, identities, strict=True) if _is_literal(word)]


def _literal_positions(sentence: SourceSentence, identities: list[str]) -> list[int]:
    return sorted((at for at, word in enumerate(sentence.words) if _is_literal(word)), key=identities.__getitem__)


def _bound_words(sentence: SourceSentence) -> set[str]:
    return set(_BOUND_TO_NUMBER.findall(sentence.line))
