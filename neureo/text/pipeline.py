"""From one language's raw lines to the words that the models see, and back."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from neureo.text import learning, version1
from neureo.text.escapes import unescape_words
from neureo.text.marks.layout import may_have_layout
from neureo.text.marks.numbers import NumberStyle
from neureo.text.marks.words import class_of
from neureo.text.pieces import join_subwords
from neureo.text.reading import TextReader, given_tokens
from neureo.text.settings import TextSettings
from neureo.text.steps import Steps, load_steps, save_steps
from neureo.text.tokenizers import Tokens
from neureo.text.writing import Original, Writing, write

Fixed = Mapping[tuple[int, int], str]  # spans of words, and how each must be written


class TextPipeline(TextReader):
    """`TextPipeline()` has learned nothing: it follows the rules for English and keeps the case."""

    @classmethod
    def version1(cls) -> "TextPipeline":
        """For a stored model that holds no pipeline."""
        return cls(Steps(version=1))

    @classmethod
    def learn(
        cls,
        lines: Sequence[str],
        language: str | None,
        settings: TextSettings,
        tokenized: bool = False,
        reversible: bool = True,
    ) -> "TextPipeline":
        """A source side need not be `reversible`, and is better for it."""
        if tokenized:
            return cls.learn_from_tokens(list(map(given_tokens, lines)), language, settings, reversible)[0]
        return cls(*learning.learn_from_raw(lines, language, settings, reversible)[:2])

    @classmethod
    def learn_and_encode(
        cls,
        lines: Sequence[str],
        language: str | None,
        settings: TextSettings,
        tokenized: bool = False,
        reversible: bool = True,
    ) -> tuple["TextPipeline", list[list[str]]]:
        if tokenized:
            return cls.learn_from_tokens(list(map(given_tokens, lines)), language, settings, reversible)
        steps, pieces, tokens = learning.learn_from_raw(lines, language, settings, reversible)
        pipeline = cls(steps, pieces)
        return pipeline, [
            pipeline.encode(line) if may_have_layout(line) else pipeline.encode_cut(its)
            for line, its in zip(lines, tokens, strict=True)
        ]

    @classmethod
    def learn_from_tokens(
        cls, sentences: Sequence[Sequence[str]], language: str | None, settings: TextSettings, reversible: bool = True
    ) -> tuple["TextPipeline", list[list[str]]]:
        """As from tokenised lines that are already split, perhaps as their tags or links count the words."""
        plain = [unescape_words(list(words)) for words in sentences]
        pipeline = cls(learning.learn_from_tokens(plain, language, settings, reversible))
        return pipeline, list(map(pipeline.split_words, plain))

    @classmethod
    def load(cls, folder: Path) -> "TextPipeline":
        return cls(*load_steps(folder))

    def save(self, folder: Path) -> None:
        save_steps(folder, self.steps, self.pieces)

    @property
    def numbers(self) -> NumberStyle:
        return self.steps.numbers

    def decode(self, words: Sequence[str], tokenized: bool = False, original: Original | None = None) -> str:
        """A line. Words that are also in the `original` input keep how they were written there."""
        if tokenized:
            return " ".join(self._joined(words, tokenized))
        return self.write(words, False, original).tokens.line

    def write(
        self,
        words: Sequence[str],
        tokenized: bool = False,
        original: Original | None = None,
        fixed: Fixed | None = None,
        capitals: Mapping[int, bool] | None = None,
    ) -> Writing:
        """`capitals` has words at which a sentence starts, and whether it gets a capital."""
        joined: list[str] = []
        owners: list[int] = []
        spans, done = {}, 0
        for (start, end), text in [*sorted((fixed or {}).items()), ((len(words), len(words)), "")]:
            self._join(words[done:start], tokenized, joined, owners)
            first = len(joined)
            self._join(words[start:end], tokenized, joined, owners)
            if start < end:
                spans[first, len(joined)] = text
            done = end
        tokens, truecaser = Tokens(joined, [" "] * len(joined)), self.steps.truecaser
        if not tokenized and not self.is_version1:
            wanted = {owners[at]: capital for at, capital in (capitals or {}).items() if at < len(owners)}
            starts = truecaser.starts(joined, wanted) if truecaser else set()
            for at, capital in wanted.items():
                if truecaser and original and not capital and joined[at] not in original.words:
                    joined[at] = truecaser.uncapitalized(joined[at])
            tokens = write(joined, self.style, original, starts)
            for span, text in spans.items():
                if truecaser and span[0] in starts:
                    word, space, rest = text.partition(" ")
                    spans[span] = truecaser.capitalized(word) + space + rest
        tokens, places = _respelled(tokens, spans)
        if not tokenized and self.is_version1:
            tokens = version1.as_tokens(version1.with_fixed(joined, spans, self._decode_version1), tokens.written)
        return Writing(tokens, [places[owner] for owner in owners])

    def _join(self, words: Sequence[str], tokenized: bool, joined: list[str], owners: list[int]) -> None:
        """Add the whole words to `joined`, and to `owners` which of them each part went into."""
        whole = self._joined(words, tokenized)
        if len(whole) == len(words):
            counts: Sequence[int] = range(1, len(words) + 1)
        else:
            counts = [len(self._joined(words[: at + 1], tokenized)) for at in range(len(words))]
        owners += [len(joined) + max(min(count, len(whole)), 1) - 1 for count in counts]
        joined += whole

    def _joined(self, words: Sequence[str], tokenized: bool) -> list[str]:
        words = self.steps.splitter.join(words) if self.steps.splitter else words
        return list(words) if self.is_version1 or tokenized else join_subwords(words, self.steps.version >= 3)

    def _decode_version1(self, words: list[str]) -> str:
        steps = self.steps
        words = [steps.spellings.get(word, word) for word in (version1.join_pieces(words) if self.pieces else words)]
        if steps.truecaser:
            words = steps.truecaser.restore(words, version1.takes_capital)
        return self._old_rules.detokenize(words) if steps.moses and words else " ".join(words)


def _respelled(tokens: Tokens, spans: Fixed) -> tuple[Tokens, list[range]]:
    """With a token for each word of a span's text. Also the new tokens that each old one stands for."""
    written: list[str] = []
    gaps: list[str] = []
    places: list[range] = []
    ends = {start: (end, text) for (start, end), text in spans.items()}
    while (at := len(places)) < len(tokens.written):
        end, text = ends.get(at, (at + 1, None))
        new = [tokens.written[at]] if text is None else [text] if class_of(text) else text.split(" ")
        places += [range(len(written), len(written) + len(new))] * (end - at)
        gaps += [tokens.gaps[at] if tokens.gaps else " ", *[" "] * (len(new) - 1)]
        written += new
    return Tokens(written, gaps), places
