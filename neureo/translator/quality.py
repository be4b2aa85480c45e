"""Quality estimation: how far a translation can be trusted, and which of the input's words it may have got wrong."""

from typing import Literal, TypedDict


class TranslationWarning(TypedDict):
    """Words of the input, as characters from `span[0]` up to `span[1]`, that a reader should check."""

    kind: Literal["untranslated", "dropped", "negation"]
    span: list[int]
