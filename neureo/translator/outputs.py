"""The output formats of `neureo translate`."""

import json
from collections.abc import Iterable, Sequence

from neureo.data.alignments import format_links
from neureo.search.results import Derivation, Phrase
from neureo.search.weights import Features
from neureo.text.tracing import Span
from neureo.translator.writer import Answer


def format_jsonl(
    text: str, translation: Derivation, spans: Sequence[tuple[Span, Span]] | None = None, recalled: bool = False
) -> str:
    """Format a translation as a line of JSON. An experiment's has no `spans`, and is never recalled."""
    record = {
        "text": text,
        "score": translation.score,
        "features": translation.features,
        "links": sorted(translation.links),
        "order": translation.order,
        **({} if spans is None else {"spans": spans, "recalled": recalled}),
    }
    # Some readers of JSON Lines end a line at these too.
    return json.dumps(record, ensure_ascii=False).replace("\u2028", "\\u2028").replace("\u2029", "\\u2029")


def format_nbest(number: int, answers: Iterable[Answer], features: Features) -> str:
    """Format an n-best list as Moses does, with segmentation and links. `|||` is escaped, or it would end a field."""
    names = [feature.name for feature in features.listed if feature.in_nbest]
    lines = []
    for answer in answers:
        text, translation = answer.text, answer.derivation
        fields = (
            number,
            text.replace("|||", "&#124;&#124;&#124;"),
            " ".join(f"{name}= {' '.join(map(_number, translation.features[name]))}" for name in names),
            _number(translation.score),
            " ".join(_segment(phrase) for phrase in translation.phrases if phrase.positions),
            format_links(translation.links),
        )
        lines.append(" ||| ".join(map(str, fields)))
    return "\n".join(lines)


def _number(value: float) -> str:
    return f"{value + 0.0:.8g}"


def _segment(phrase: Phrase) -> str:
    return f"{_range(phrase.positions[0], phrase.positions[-1])}={_range(phrase.target_start, phrase.target_end - 1)}"


def _range(first: int, last: int) -> str:
    return str(first) if first == last else f"{first}-{last}"
