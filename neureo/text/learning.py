"""What a text teaches about its words, and about how it is written."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain
from typing import Any

from neureo.core.console import tracked
from neureo.text.boundaries import learn_abbreviations
from neureo.text.casing import Truecaser, special_capitals
from neureo.text.compounds import CompoundSplitter
from neureo.text.headings import heading_of
from neureo.text.languages import language_code
from neureo.text.markup.placeables import NumberStyle
from neureo.text.markup.words import class_of
from neureo.text.pieces import Pieces
from neureo.text.preprocessing import TextReader
from neureo.text.quotes import Quotes, written_roles
from neureo.text.scripts import is_unspaced, lacks_spaces, sample
from neureo.text.segmenter import segment
from neureo.text.settings import TextSettings
from neureo.text.spacing import Spacing, spacing_keys
from neureo.text.spelling import usual_spellings
from neureo.text.splitter import CliticSplitter
from neureo.text.steps import Steps
from neureo.text.tokenizer import Rules, Tokens

_STYLE_LINES = 100_000
_HABIT_LINES = 20_000


def learn_from_raw(
    lines: Sequence[str], language: str | None, settings: TextSettings, reversible: bool
) -> tuple[Steps, Pieces | None, list[Tokens]]:
    """Also each line's tokens, as they are cut before any word is known."""
    untrained = TextReader(_plan(lines, language, settings, tokenized=False))
    tokens = [untrained.cut(untrained.without_layout(line)) for line in tracked(lines, "Tokenising", unit="line")]
    sentences = [untrained.plain_tokens(each.written) for each in tokens]
    steps = _with_habits(untrained.steps, sentences, settings)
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


def learn_from_tokens(
    sentences: Sequence[Sequence[str]], language: str | None, settings: TextSettings, reversible: bool
) -> Steps:
    """How raw text is brought into the form of these sentences."""
    steps = _plan(list(map(" ".join, sentences)), language, settings, tokenized=True)
    steps = _with_habits(steps, sentences, settings)
    return steps if settings.split is None else _having(steps, splitter=_splitter(sentences, settings, reversible))


def _having(steps: Steps, **learned: Any) -> Steps:
    return steps.model_copy(update=learned)


def _plan(lines: Sequence[str], language: str | None, settings: TextSettings, tokenized: bool) -> Steps:
    language, unspaced = language and language_code(language), lacks_spaces(lines)
    # No pieces could be learned that match a segmentation made elsewhere.
    pieces = not tokenized and (settings.tokenizer == "sentencepiece" or (settings.tokenizer == "auto" and unspaced))
    return Steps(
        version=3,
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
