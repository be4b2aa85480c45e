"""Converts times between a language with a 24-hour clock and one with a 12-hour clock.

Search keeps a number's digits and mostly cannot see its value, so on its own it writes `18:45 a.m.`. The words for the
two halves of the day are learned from the sentence pairs in which an hour differs by twelve.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Literal, NamedTuple

from neureo.core.settings import Settings
from neureo.text.characters import is_unspaced, sample
from neureo.text.tokenizer import Tokens

_TIME = re.compile(r"(?<![\d.,:])([01]?\d|2[0-4])([:.h][0-5]\d)?(?![.,:]?\d)")
_TIME_OR_RANGE = re.compile(rf"(?:{_TIME.pattern}[-–])?{_TIME.pattern}")
_UP_TO_TWELVE = re.compile(r"(?:[\d:.]+[-–])?(?:0?\d|1[0-2])(?:[:.h][0-5]\d)?")
_LEAST_PAIRS = 2  # for each word that is learned
_SIDES: tuple[Literal[-1, 1], ...] = (1, -1)
_CANDIDATES = 10
_CHECKED_LINES = 500

Tokenize = Callable[[str], Tokens]
_Neighbour = tuple[Literal[-1, 1], str]  # a word, and on which side of a time it stands


class _Sighting(NamedTuple):
    """The words beside one time, in both sentences of a pair."""

    is_afternoon: bool
    has_minutes: bool
    on_24: set[_Neighbour]
    on_12: set[_Neighbour]


class Clock(Settings):
    """How the two sides of a corpus write times, if just one of them has a 12-hour clock."""

    to_twelve: bool  # whether that is the target side
    side: Literal[-1, 1]  # where its words for the half of the day stand: before or after the time
    morning: list[str]  # such as `a.m.`, the most frequent first
    afternoon: list[str]
    plain: list[str]  # the other language's words beside times, such as `Uhr`, which say nothing of the half
    is_assumed: bool = False  # if so, only a time that no 12-hour clock has is changed

    @classmethod
    def learn(cls, lines: tuple[Sequence[str], Sequence[str]], tokenize: tuple[Tokenize, Tokenize]) -> "Clock | None":
        """Learn from the raw source and target lines. Return None if they show no such difference.

        One `9 a.m.` teaches nothing here, but lets search write `15 a.m.`. So those two abbreviations need no evidence.
        """
        learned = cls._learn(True, *lines, *tokenize) or cls._learn(False, *lines[::-1], *tokenize[::-1])
        if learned or not any("a.m." in line or "p.m." in line for line in lines[1]):
            return learned
        return cls(to_twelve=True, side=1, morning=["a.m."], afternoon=["p.m."], plain=[], is_assumed=True)

    @classmethod
    def _learn(
        cls, to_twelve: bool, lines_24: Sequence[str], lines_12: Sequence[str], cut_24: Tokenize, cut_12: Tokenize
    ) -> "Clock | None":
        seen = [it for pair in zip(lines_24, lines_12, strict=True) for it in _sightings(*pair, cut_24, cut_12)]
        late = [it for it in seen if it.is_afternoon]
        counts = Counter(word for it in late for word in it.on_24)
        plain = {word for word, count in counts.items() if 5 * count > len(late)}
        early = [it for it in seen if not it.is_afternoon and (it.has_minutes or not plain.isdisjoint(it.on_24))]

        def typical(these: list[_Sighting], those: list[_Sighting]) -> list[_Neighbour]:
            here, there = _counts(these), _counts(those)
            frequent = [word for word, count in here.most_common(_CANDIDATES) if count >= _LEAST_PAIRS]
            own = [word for word in frequent if here[word] * len(those) > 1.5 * there[word] * len(these)]
            return [word for word in own if _goes_with_hours(word, lines_12, cut_12)]

        afternoon = next(iter(typical(late, early)), None)
        if afternoon is None or 4 * _counts(late)[afternoon] < len(late):
            return None
        # Any unit of small numbers passes so far. The morning's word resembles the afternoon's, or goes with minutes.
        side, name = afternoon
        mornings = [word for word in typical(early, late) if word[0] == side]
        twins = [it for it in mornings if len(it[1]) == len(name) and sum(map(str.__ne__, it[1], name)) == 1]
        with_minutes = _counts([it for it in early if it.has_minutes])
        mornings = twins or [word for word in mornings if 5 * with_minutes[word] > _counts(early)[word]]
        return cls(
            to_twelve=to_twelve,
            side=side,
            morning=_spellings(mornings[0], early) if mornings else [],
            afternoon=_spellings(afternoon, late),
            plain=sorted({word.lower() for _, word in plain}),
        )

    def concerns(self, source: Collection[str], target: Collection[str]) -> bool:
        """Say whether a sentence and its translation have a word for a half of the day."""
        return not {*self.morning, *self.afternoon}.isdisjoint(target if self.to_twelve else source)

    def converted(self, source: Sequence[str], target: list[str], origins: Sequence[Collection[int]]) -> list[str]:
        """Mend the times of a translation. `origins` are the source words that each of its tokens comes from."""
        written = list(target)
        for at in (at for at, token in enumerate(target) if _TIME_OR_RANGE.fullmatch(token)):
            beside = at + self.side
            if self.to_twelve and 0 <= beside < len(target) and target[beside] in self.morning + self.afternoon:
                is_said = self.is_assumed or self._says_more([source[word] for word in origins[beside]])
                written[at], written[beside] = self._on_twelve_hours(target[at], target[beside], is_said)
                if target[beside + 1 : beside + 2] == ["."]:  # one stop serves both
                    written[beside] = written[beside].removesuffix(".")
            for half in () if self.to_twelve else {word + self.side for word in origins[at]} & {*range(len(source))}:
                made = [token for token, its in zip(target, origins, strict=True) if half in its]
                if source[half] in self.morning + self.afternoon and not self._says_more(made):
                    written[at] = _on_24_hours(target[at], source[half] in self.afternoon)
        return written

    def _says_more(self, words: Collection[str]) -> bool:
        """Say whether words of the 24-hour side may name the half of the day, as `abends` does."""
        return any(word.isalpha() and word.lower() not in self.plain for word in words)

    def _on_twelve_hours(self, time: str, half: str, is_said: bool) -> tuple[str, str]:
        """Give the time and the word for its half. Search's choice stands if the source names the half."""
        if 0 < (hour := int(_TIME.findall(time)[-1][0])) <= 12 and is_said:
            return time, half
        right = self.afternoon if 12 <= hour < 24 else self.morning
        if half not in right:
            # `p.m.` may also be the sentence's full stop, so the other word should end as it does.
            half = max(right, key=lambda word: (word[-1] == half[-1], word.isupper() == half.isupper()), default=half)
        return _with_hours(time, lambda hour: (hour - 1) % 12 + 1) if half in right else time, half


def _on_24_hours(time: str, is_afternoon: bool) -> str:
    """Convert a time. The first hour of `9-5 p.m.` is in the other half, since it comes before the second."""
    hours = [int(digits) for digits, _ in _TIME.findall(time)]
    if max(hours) > 12:
        return time
    return _with_hours(time, lambda hour: hour % 12 + 12 * (is_afternoon != (hour % 12 > hours[-1] % 12)))


def _with_hours(time: str, change: Callable[[int], int]) -> str:
    return _TIME.sub(lambda it: it[0] if (hour := change(int(it[1]))) == int(it[1]) else f"{hour}{it[2] or ''}", time)


def _times(text: str) -> set[tuple[int, str]]:
    return {(int(hour), minutes[1:] or "00") for hour, minutes in _TIME.findall(text)}


def _sightings(line_24: str, line_12: str, cut_24: Tokenize, cut_12: Tokenize) -> Iterator[_Sighting]:
    """Find the times that both lines have: with the same hour before noon, or twelve hours apart."""
    if not (ours := _times(line_24)):
        return
    theirs = _times(line_12)
    for hour, minutes in sorted(ours):
        time, twin = (hour, minutes), (hour % 12, minutes)
        if hour % 12 and twin in theirs and (time == twin or (time not in theirs and twin not in ours)):
            words = _beside(time, cut_24(line_24)), _beside(twin, cut_12(line_12))
            yield _Sighting(hour > 12, minutes != "00", *words)


def _beside(time: tuple[int, str], tokens: Tokens) -> set[_Neighbour]:
    return set(_neighbours(tokens, lambda token: _TIME.fullmatch(token) and time in _times(token)))


def _counts(seen: list[_Sighting]) -> Counter[_Neighbour]:
    return Counter(word for it in seen for word in sorted(it.on_12))


def _spellings(word: _Neighbour, seen: list[_Sighting]) -> list[str]:
    """List the forms of a word that differ only in case and full stops, the most frequent first."""
    letters = word[1].replace(".", "").lower()
    forms = (form for (side, form), _ in _counts(seen).most_common() if side == word[0])
    return [form for form in forms if form.replace(".", "").lower() == letters]


def _neighbours(tokens: Tokens, is_wanted: Callable[[str], object]) -> list[_Neighbour]:
    """List the whole words beside the wanted tokens. The `o` of `o'clock` is no whole word."""
    written, gaps = tokens
    places = [at for at, token in enumerate(written) if is_wanted(token)]
    return [
        (side, word)
        for at in places
        for side in _SIDES
        if 0 <= (beside := at + side) < len(written) and (word := written[beside])[0].isalpha()
        if is_unspaced(word)
        or not gaps
        or gaps[beside + 1 : beside + 2] != [""]
        or not written[beside + 1][-1].isalpha()
    ]


def _goes_with_hours(word: _Neighbour, lines: Sequence[str], cut: Tokenize) -> bool:
    """Say whether a word mostly stands beside an hour up to 12, unlike `at`, and hardly beside other numbers."""
    whole = re.compile(re.escape(word[1]) if is_unspaced(word[1]) else rf"(?<!\w){re.escape(word[1])}(?!\w)")
    some = list(map(cut, sample([line for line in lines if word[1] in line and whole.search(line)], _CHECKED_LINES)))
    hours = sum(_neighbours(it, _UP_TO_TWELVE.fullmatch).count(word) for it in some)
    numbers = sum(_neighbours(it, lambda token: token[0].isdigit()).count(word) for it in some)
    return 2 * hours > sum(it.written.count(word[1]) for it in some) and 5 * hours > 4 * numbers
