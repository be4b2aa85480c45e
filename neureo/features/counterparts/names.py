"""Tells which capitalised words of a line are names, whose counterpart is the word itself.

A logistic regression learns which such words the training translations have letter for letter. It sees how often the
word itself was copied, its neighbours, and the letters of a rare word. It works on tokens, before any is recased or
split, so that `Herr Kaltwasser` is never seen as cold water.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import regex
from pydantic import BaseModel, ValidationError

from neureo.core.errors import InputError
from neureo.core.storage import read_json, write_json

_WORD = regex.compile(r"[\p{L}\p{M}]+(?:-[\p{L}\p{M}]+)*")
_LEAST_LOGIT = math.log(0.4 / 0.6)  # a changed name misleads more than a copied noun
_UNSEEN, _SMALL, _OTHER = "00", "small", "other"

Splitter = Callable[[str], Sequence[str]]


class NameModel(BaseModel):
    """`histories` has two digits for each capitalised word, which grow with how often it was copied, and was not."""

    histories: dict[str, str]
    weights: dict[str, float]

    @classmethod
    def fit(cls, pairs: Iterable[tuple[Sequence[str], str]], split: Splitter) -> "NameModel":
        """Learn from source tokens and their translation's line. `split` is how the model would divide a token."""
        from neureo.features.unknown.fitting import fit_logistic  # imports SciPy

        lines = []
        for tokens, translation in pairs:
            written = set(_WORD.findall(translation))
            lines.append((tokens, {token: token in written for token in tokens if _is_capitalized(token)}))
        counts = Counter(item for _, copied in lines for item in copied.items())
        examples, truths = [], []
        for tokens, copied in lines:
            # A line must not see its own outcome.
            histories = {
                word: _history(counts[word, True] - is_copied, counts[word, False] - (not is_copied))
                for word, is_copied in copied.items()
            }
            for at, traits in _candidates(tokens, histories, split):
                examples.append(traits)
                truths.append(copied[tokens[at]])
        histories = {word: _history(counts[word, True], counts[word, False]) for word, _ in counts}
        return cls(histories=histories, weights=fit_logistic(examples, truths))

    def save(self, path: Path) -> None:
        write_json(path, self.model_dump())

    @classmethod
    def load(cls, path: Path) -> "NameModel":
        try:
            return cls.model_validate(read_json(path))
        except ValidationError:
            raise InputError(path, None, "holds no model of names", "Export the model again") from None

    def at_risk(self, tokens: Sequence[str], parts: Sequence[Sequence[str]], split: Splitter) -> list[int]:
        """Find the likely names that search might change. `parts` has the model's words for each token.

        A word that training copied more than once is left to the phrase table, which knows its contexts. So is a
        common word that has its capital only from starting a sentence.
        """
        found, find = [], self.weights.get
        for at, traits in _candidates(tokens, self.histories, split):
            if sum(filter(None, map(find, traits))) >= _LEAST_LOGIT:
                is_in_table = list(parts[at]) == [tokens[at]] and self.histories.get(tokens[at], _UNSEEN)[0] > "1"
                is_first = parts[at][0].islower() and not (at and tokens[at - 1][-1].isalnum())
                found += [] if is_in_table or is_first else [at]
        return found


def _is_capitalized(token: str) -> bool:
    return token[:1].isupper() and not token.isupper() and (token.isalpha() or _WORD.fullmatch(token) is not None)


def _history(copied: int, changed: int) -> str:
    return f"{min(copied.bit_length(), 6)}{min(changed.bit_length(), 6)}"


def _kind(history: str) -> str:
    return (
        "new" if history == _UNSEEN else "name" if history[0] > history[1] else "mixed" if history[0] > "0" else "noun"
    )


def _candidates(tokens: Sequence[str], histories: dict[str, str], split: Splitter) -> Iterator[tuple[int, list[str]]]:
    """Yield the position of each capitalised word, with its indicator features."""
    own = {at: histories.get(token, _UNSEEN) for at, token in enumerate(tokens) if _is_capitalized(token)}
    words, kinds = [*tokens, "", ""], [_SMALL if token.islower() else _OTHER for token in tokens] + ["edge"] * 2
    for at, history in own.items():
        kinds[at] = _kind(history)
    for at, history in own.items():
        word, (before, kind, after) = tokens[at], (kinds[at - 1], kinds[at], kinds[at + 1])
        previous = [f"before {words[at - 1]}"]
        traits = [
            f"history {history}",
            f"second before {words[at - 2]}",
            f"after {words[at + 1]}",
            f"kinds {before} {kind}",
            f"kinds - {kind} {after}",
            f"kinds {kinds[at - 2]} {before} {kind} {after}",
        ]
        if max(history) <= "1":
            previous.append(f"rare before {words[at - 1]}")
            traits += [f"shape {word.istitle()} {'-' in word} {len(split(word))}", f"length {min(len(word), 16)}"]
            traits += [f"start {word[:3]}", *(f"end {word[-size:]}" for size in (2, 3, 4))]
        yield at, traits + 2 * previous  # twice, so that the prior lets a few sentences teach a title such as `Herr`
