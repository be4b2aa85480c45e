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
_LEAST_PAIRS = 2  # for each word that is learned
_SIDES: tuple[Literal[-1, 1], ...] = (1, -1)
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

    @classmethod
    def learn(cls, lines: tuple[Sequence[str], Sequence[str]], tokenize: tuple[Tokenize, Tokenize]) -> "Clock | None":
        """Learn from the raw source and target lines. Return None if they show no such difference."""
        return cls._learn(True, *lines, *tokenize) or cls._learn(False, *lines[::-1], *tokenize[::-1])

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
            here, there = (Counter(word for it in some for word in sorted(it.on_12)) for some in (these, those))
            return [
                word
                for word, count in here.most_common()
                if count >= _LEAST_PAIRS and count * len(those) > there[word] * len(these) * 1.5
                if _goes_with_hours(word, lines_12, cut_12)
            ]

        if not (afternoon := typical(late, early)):
            return None
        side = afternoon[0][0]
        return cls(
            to_twelve=to_twelve,
            side=side,
            morning=[word for its_side, word in typical(early, late) if its_side == side],
            afternoon=[word for its_side, word in afternoon if its_side == side],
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
                is_said = self._says_more([source[word] for word in origins[beside]])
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
        """Give the time and the word for its half. The models saw a bare hour up to 12, so their choice stands."""
        digits, minutes = _TIME.findall(time)[-1]
        if 0 < (hour := int(digits)) <= 12 and (is_said or not minutes):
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
            words = _neighbours(cut_24(line_24), {time}), _neighbours(cut_12(line_12), {twin})
            yield _Sighting(hour > 12, minutes != "00", *map(set, words))


def _neighbours(tokens: Tokens, times: Collection[tuple[int, str]] | None = None) -> list[_Neighbour]:
    """List the whole words beside these times, or else beside any up to 12:59. The `o` of `o'clock` is none."""
    written, gaps = tokens
    places = [at for at, token in enumerate(written) if _TIME.fullmatch(token)]
    places = [at for at in places for time in _times(written[at]) if (time in times if times else time[0] <= 12)]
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
    """Say whether a word mostly stands beside an hour of the 12-hour clock, which `at` and `until` do not."""
    whole = re.compile(re.escape(word[1]) if is_unspaced(word[1]) else rf"(?<!\w){re.escape(word[1])}(?!\w)")
    some = list(map(cut, sample([line for line in lines if word[1] in line and whole.search(line)], _CHECKED_LINES)))
    return 2 * sum(_neighbours(it).count(word) for it in some) > sum(it.written.count(word[1]) for it in some)
