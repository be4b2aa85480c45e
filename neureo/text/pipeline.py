"""The text pipeline of one language: how it is learned from a corpus, saved, and applied in both directions."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from neureo.core.console import tracked
from neureo.text.arabic import CliticSplitter, segment, usual_spellings
from neureo.text.boundaries import learn_abbreviations
from neureo.text.casing import Truecaser, heading_of, is_technical, special_capitals
from neureo.text.characters import is_unspaced, lacks_spaces, sample
from neureo.text.compounds import CompoundSplitter
from neureo.text.escapes import unescape_words
from neureo.text.languages import language_code
from neureo.text.markup.clock import Clock
from neureo.text.markup.formats import may_have_layout
from neureo.text.markup.placeables import NumberStyle, class_of
from neureo.text.pieces import Pieces, join_subwords
from neureo.text.postprocessing import Original, Writing, write
from neureo.text.preprocessing import Steps, TextReader, given_tokens, save_steps
from neureo.text.quotes import Quotes, written_roles
from neureo.text.settings import TextSettings
from neureo.text.spacing import DirectionMarks, Spacing, spacing_keys
from neureo.text.tokenizer import Rules, Tokens

_STYLE_LINES = 100_000
_HABIT_LINES = 20_000


Fixed = Mapping[tuple[int, int], str]  # spans of words, and how each must be written


def _learn_from_raw(
    lines: Sequence[str], language: str | None, settings: TextSettings, reversible: bool
) -> tuple[Steps, Pieces | None, list[Tokens]]:
    """Learn a pipeline's steps from raw text. Also return each line's tokens, as cut before any word is known."""
    untrained = TextReader(_plan(lines, language, settings, tokenized=False))
    tokens = [untrained.cut(untrained.without_layout(line)) for line in tracked(lines, "Tokenising", unit="line")]
    sentences = [untrained.plain_tokens(each.written) for each in tokens]
    steps = _with_habits(untrained.steps, sentences, settings)
    steps = _having(steps, direction_marks=DirectionMarks.learn(lines, sentences))
    if steps.normalize_arabic:
        steps = _having(steps, spellings=usual_spellings(chain.from_iterable(sentences)))
    pieces = None
    if steps.pieces:
        words = chain.from_iterable(map(TextReader(steps).recase, sentences))
        runs = [word for word in words if is_unspaced(word) or (steps.subwords and not class_of(word))]
        pieces = Pieces.learn(runs, settings.pieces)
    reader = TextReader(steps, pieces)
    if steps.moses:
        steps = _having(steps, **_spacing_and_quotes(sample(tokens, _STYLE_LINES), reader))
    if settings.split is not None:
        steps = _having(steps, splitter=_splitter(list(map(reader.encode_cut, tokens)), settings, reversible))
    return steps, pieces, tokens


def _learn_from_tokens(
    sentences: Sequence[list[str]], language: str | None, settings: TextSettings, reversible: bool
) -> Steps:
    """Learn the steps that bring raw text into the form of these tokenised sentences."""
    steps = _plan(list(map(" ".join, sentences)), language, settings, tokenized=True)
    steps = _with_habits(steps, sentences, settings)
    if settings.split is None:
        return steps
    recased = list(map(TextReader(steps).recased_tokens, sentences))
    return _having(steps, splitter=_splitter(recased, settings, reversible))


def _having(steps: Steps, **learned: Any) -> Steps:
    return steps.model_copy(update=learned)


def _plan(lines: Sequence[str], language: str | None, settings: TextSettings, tokenized: bool) -> Steps:
    language, unspaced = language and language_code(language), lacks_spaces(lines)
    # No pieces could be learned that match a segmentation made elsewhere.
    pieces = not tokenized and (settings.tokenizer == "sentencepiece" or (settings.tokenizer == "auto" and unspaced))
    return Steps(
        version=4,
        language=language,
        normalize_arabic=language == "ar" if settings.normalize_arabic is None else settings.normalize_arabic,
        moses=settings.tokenizer != "spaces",
        rules=Rules.learn(lines, language),
        lowercase=settings.casing == "lower",
        capitals=special_capitals(lines, language),
        classes=not tokenized,
        pieces=pieces,
        subwords=pieces and not unspaced,
        numbers=NumberStyle.learn(lines),
        recases_tokens=tokenized and settings.recase_tokenized,
    )


def _with_habits(steps: Steps, sentences: Sequence[Sequence[str]], settings: TextSettings) -> Steps:
    truecaser = Truecaser.learn(sentences, steps.capitals) if settings.casing == "truecase" else None
    some = sample(sentences, _HABIT_LINES)
    titles = sum(heading_of(words, truecaser) in ("title", "headline") for words in some) if truecaser else 0
    is_odd = [words.count("'") % 2 for words in some if "'" in words]
    return _having(
        steps,
        truecaser=truecaser,
        abbreviations=learn_abbreviations(sample(sentences, _STYLE_LINES)),
        pairs_single_quotes=10 * sum(is_odd) < len(is_odd),
        title_share=titles / max(len(some), 1),
    )


def _spacing_and_quotes(lines: Sequence[Tokens], reader: TextReader) -> dict[str, Any]:
    if reader.pieces:
        lines = [tokens.divided(list(map(reader.segments, tokens.written))) for tokens in lines]
    marked = [(tokens, written_roles(tokens)) for tokens in lines]
    spacing = Spacing.learn((spacing_keys(tokens.written, roles), tokens.gaps or []) for tokens, roles in marked)
    return {"spacing": spacing, "quotes": Quotes.learn(marked)}


def _splitter(
    sentences: Sequence[Sequence[str]], settings: TextSettings, reversible: bool
) -> CompoundSplitter | CliticSplitter:
    counts = Counter(chain.from_iterable(sentences))
    if settings.split == "compounds":
        return CompoundSplitter.learn(counts, reversible)
    return CliticSplitter.learn(counts, None if settings.segmenter is None else segment(settings.segmenter, sentences))


class TextPipeline(TextReader):
    """Turns one language's lines into the words that the models see, and back.

    `TextPipeline()` has learned nothing: it follows the rules for English and keeps the case.
    """

    # Whether the training text had Moses' escapes undone, and kept no-break spaces inside its tokens.
    reads_moses_text = True

    @classmethod
    def learn(
        cls,
        lines: Sequence[str],
        language: str | None,
        settings: TextSettings,
        tokenized: bool = False,
        reversible: bool = True,
    ) -> "TextPipeline":
        """Learn a pipeline from a text. A source side need not be `reversible`, and is better for it."""
        if tokenized:
            return cls.learn_from_tokens(list(map(given_tokens, lines)), language, settings, reversible)[0]
        return cls(*_learn_from_raw(lines, language, settings, reversible)[:2])

    @classmethod
    def learn_and_encode(
        cls,
        lines: Sequence[str],
        language: str | None,
        settings: TextSettings,
        tokenized: bool = False,
        reversible: bool = True,
    ) -> tuple["TextPipeline", list[list[str]]]:
        """Learn a pipeline, and also return the text in its words, without tokenising twice."""
        if tokenized:
            return cls.learn_from_tokens(list(map(given_tokens, lines)), language, settings, reversible)
        steps, pieces, tokens = _learn_from_raw(lines, language, settings, reversible)
        pipeline = cls(steps, pieces)
        return pipeline, [
            pipeline.encode(line) if may_have_layout(line) else pipeline.encode_cut(its)
            for line, its in zip(lines, tokens, strict=True)
        ]

    @classmethod
    def learn_from_tokens(
        cls, sentences: Sequence[Sequence[str]], language: str | None, settings: TextSettings, reversible: bool = True
    ) -> tuple["TextPipeline", list[list[str]]]:
        """Learn from and encode tokenised lines that are already split, as their tags or word alignment count them."""
        plain = [unescape_words(list(words)) for words in sentences]
        pipeline = cls(_learn_from_tokens(plain, language, settings, reversible))
        return pipeline, [pipeline.split_words(pipeline.recased_tokens(words)) for words in plain]

    def with_clock(self, source: "TextPipeline", sources: Sequence[str], targets: Sequence[str]) -> "TextPipeline":
        """Return this target side's pipeline with what a raw corpus shows of how the two sides write times."""
        clock = Clock.learn((sources, targets), (source._written_words, self._written_words))
        return TextPipeline(_having(self.steps, clock=clock), self.pieces) if clock else self

    def _written_words(self, line: str) -> Tokens:
        tokens = self.cut(self.without_layout(line))
        return tokens.divided(list(map(self.segments, tokens.written)))

    def save(self, folder: Path) -> None:
        save_steps(folder, self.steps, self.pieces)

    @property
    def numbers(self) -> NumberStyle:
        return self.steps.numbers

    def decode(self, words: Sequence[str], tokenized: bool = False, original: Original | None = None) -> str:
        """Turn words into a line. Those that are also in the `original` input keep how they were written there."""
        if tokenized:  # in the models' case, as tuning compares them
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
        """Detokenise and recase words. `capitals` maps each sentence's first word to whether it gets a capital."""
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
        wanted = {owners[at]: capital for at, capital in (capitals or {}).items() if at < len(owners)}
        if not tokenized:
            tokens, places = self._detokenized(joined, spans, original, wanted)
        elif self.steps.recases_tokens and (truecaser := self.steps.truecaser):
            starts, recased = self._sentence_capitals(joined, spans, wanted)
            joined = [truecaser.capitalized(word) if at in starts else word for at, word in enumerate(joined)]
            tokens, places = respelled(Tokens(joined, [" "] * len(joined)), recased)
        else:
            tokens, places = respelled(Tokens(joined, [" "] * len(joined)), spans)
        return Writing(tokens, [places[owner] for owner in owners])

    def _detokenized(
        self, words: list[str], spans: Fixed, original: Original | None, capitals: Mapping[int, bool]
    ) -> tuple[Tokens, list[range]]:
        """Return the line's tokens, and those that each word became."""
        truecaser = self.steps.truecaser
        starts, spans = self._sentence_capitals(words, spans, capitals)
        for at, capital in capitals.items():
            if truecaser and original and not capital and words[at] not in original.words:
                words[at] = truecaser.uncapitalized(words[at])
        return respelled(write(words, self.style, original, starts), spans)

    def _sentence_capitals(self, words: list[str], spans: Fixed, wanted: Mapping[int, bool]) -> tuple[set[int], Fixed]:
        """Find the words that get a capital, and give one to the fixed texts that start there."""
        if (truecaser := self.steps.truecaser) is None:
            return set(), spans
        starts, texts = truecaser.starts(words, wanted), dict(spans)
        for span, text in spans.items():
            if span[0] in starts and not is_technical(words[span[0]]):  # what stands for code is copied as it is
                word, space, rest = text.partition(" ")
                texts[span] = truecaser.capitalized(word) + space + rest
        return starts, texts

    def _join(self, words: Sequence[str], tokenized: bool, joined: list[str], owners: list[int]) -> None:
        """Add the whole words to `joined`, and to `owners` which of them each part went into."""
        whole = self._joined(words, tokenized)
        if len(whole) == len(words):
            owners += range(len(joined), len(joined) + len(words))
        else:
            counts = [len(self._joined(words[: at + 1], tokenized)) for at in range(len(words))]
            owners += [len(joined) + max(min(count, len(whole)), 1) - 1 for count in counts]
        joined += whole

    def _joined(self, words: Sequence[str], tokenized: bool) -> list[str]:
        words = self.steps.splitter.join(words) if self.steps.splitter else words
        return list(words) if tokenized else join_subwords(words, self.steps.version >= 3)


def respelled(tokens: Tokens, spans: Fixed) -> tuple[Tokens, list[range]]:
    """Replace each span by the words of its text. Also return the new tokens that each old one became."""
    if not spans and tokens.gaps:
        return tokens, list(map(range, range(len(tokens.written)), range(1, len(tokens.written) + 1)))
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
