"""Whole documents: a parser finds their segments of text, and the translations replace nothing else."""

import re
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from pathlib import Path

from neureo.core.errors import MAX_DOCUMENT_BYTES, InputError, NeureoError
from neureo.data.documents.segments import Document, Translated, is_other_language
from neureo.data.reader import read_text
from neureo.data.units import Languages, Pair

# Each format is a module here, with a class of the same name.
SUFFIXES = {
    "po": ("po", "pot"),
    "xliff": ("xlf", "xliff", "sdlxliff", "mqxliff", "mxliff"),
    "html": ("html", "htm", "xhtml"),
    "markdown": ("md", "markdown"),
    "srt": ("srt",),
}


def format_of(path: Path | None) -> str | None:
    """Returns the document format that a file's name shows, if any."""
    suffix = Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix[1:] if path else ""
    return next((name for name, suffixes in SUFFIXES.items() if suffix in suffixes), None)


def translate_document(
    text: str, kind: str, translate: Callable[[list[str]], Sequence[Translated]], language: str | None = None
) -> str:
    """Translates a document with one call of `translate`, which gives a string or a `Translation` for each text."""
    document = parse_document(text, kind, language=language)
    return document.translated(translate(document.texts))


def parse_document(text: str, kind: str, path: Path | None = Path("document"), language: str | None = None) -> Document:
    """Finds a document's segments. `path` names it in errors, and `language` is the one it is translated into."""
    if len(text) > MAX_DOCUMENT_BYTES:
        raise InputError(path, None, f"is larger than the limit of {MAX_DOCUMENT_BYTES // 2**20} MB", "Split it")
    return _class_of(kind)(text, path, language)


def read_document(path: Path | None, kind: str, language: str | None = None) -> Document:
    """Reads a document from a file. It will be written in UTF-8, so a declaration of another encoding is changed."""
    declaration = _class_of(kind).ENCODING
    text = read_text(path, declaration)
    if declaration and (found := declaration.search(text)) and not re.fullmatch("(?i)utf-?8", found[1]):
        text = f"{text[: found.start(1)]}UTF-8{text[found.end(1) :]}"
    return parse_document(text, kind, path, language)


def read_document_pairs(path: Path, kind: str, languages: Languages) -> Iterator[Pair]:
    """Yields the finished translations of a PO or XLIFF file, turned round if its languages are the other way."""
    document, count = read_document(path, kind), 0
    for declared, start, *sides in document.finished():
        # Tools often leave the source language at their default, so only the target's is trusted.
        if is_other_language(declared, languages[1]):
            if languages[0] is None or is_other_language(declared, languages[0]):
                cause = f"is translated into {declared}, not into {languages[1]}"
                raise InputError(path, document.line_of(start), cause, "Check the languages")
            sides.reverse()
        count += 1
        yield document.line_of(start), sides[0], sides[1]
    if not count:
        raise InputError(path, None, "holds no finished translation", "Review its drafts, and mark them as translated")


def _class_of(kind: str) -> type[Document]:
    if kind not in SUFFIXES:
        raise NeureoError(f"Unknown document format {kind!r}. Choose one of {', '.join(SUFFIXES)}.")
    return getattr(import_module(f"{__name__}.{kind}"), kind.capitalize())
