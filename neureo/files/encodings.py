"""Bytes to text: byte-order marks, UTF-16, declarations, and legacy code pages."""

import codecs
import re

from neureo.console import notice
from neureo.errors import NeureoError
from neureo.files.code_pages import likely_code_pages

UNDECODABLE = "\ud800"  # stands for bad bytes; no text holds it, since it is half of a surrogate pair
_MARK_ERRORS = "neureo.mark"
codecs.register_error(_MARK_ERRORS, lambda error: (UNDECODABLE, error.end))

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NON_ASCII = re.compile("[^\x00-\x7f\ufffd]")
_XML_DECLARATION = re.compile(rb"""<\?xml[^>]{0,100} encoding=["']((?!utf|ucs)[a-z][\w.-]{0,40})["']""", re.IGNORECASE)


def check_encoding(name: str) -> None:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise NeureoError(f"Unknown encoding {name!r}. Use a name such as utf-8, cp1252 or cp1256.") from None


class TextDecoder:
    """Decodes a file block by block. It assumes UTF-8 until a mark or the bytes themselves say otherwise."""

    def __init__(self, name: str | None, encoding: str | None) -> None:
        """`name` is the file's, for a notice of its code page. With None there is no notice."""
        self._name = name
        self._encoding = encoding
        self._settled: codecs.IncrementalDecoder | None = None
        self._started = False
        self._held = b""
        self._code_page: str | None = None
        self._likely: list[str] = []

    def decode(self, block: bytes) -> str:
        """The text of the next block, with UNDECODABLE for bad bytes. An empty block ends the file."""
        data, self._held, final = self._held + block, b"", not block
        if not self._started:
            if not final and len(data) < 4 and not data.endswith(b"\n"):
                self._held = data
                return ""
            self._started = True
            marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
            if known := marked or self._encoding or _unmarked_utf16(data[:4096]) or _declared_encoding(data):
                self._encoding, self._settled = known, _decoder(known)
        return self._settled.decode(data, final) if self._settled else self._decode_unsettled(data, final)

    def explain_bad_bytes(self) -> tuple[str, str]:
        """The cause and the remedy for an UNDECODABLE in the last block."""
        if self._likely:
            return f"is not UTF-8, and may be {' or '.join(self._likely)}", "Name the encoding with --encoding"
        return (
            f"is not valid {self._encoding} here, so the file is damaged or in another encoding",
            "Mend the line, or name the encoding with --encoding",
        )

    def _decode_unsettled(self, data: bytes, final: bool) -> str:
        """A guess never overrules valid UTF-8, or one bad line in a pipe would garble all that follow."""
        self._encoding, self._likely = "utf-8", []
        decoder = _decoder(self._encoding)
        text = decoder.decode(data, final)
        if UNDECODABLE in text and not _is_mostly_utf8(data):
            if code_page := self._code_page or self._guess(data):
                self._encoding, decoder = code_page, _decoder(code_page)
                text = decoder.decode(data, final)
        elif not text.isascii() and self._code_page is None:
            self._settled = decoder
            return text
        self._held = decoder.getstate()[0]
        return text

    def _guess(self, data: bytes) -> str | None:
        likely, is_sure = likely_code_pages(data)
        if is_sure:
            self._code_page = likely[0]
            if self._name:
                notice(f"Reading {self._name} as {self._code_page}, since it is not UTF-8. --encoding overrides.")
        else:
            self._likely = likely
        return self._code_page


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    return codecs.getincrementaldecoder(encoding)(_MARK_ERRORS)


def _unmarked_utf16(head: bytes) -> str | None:
    """Spaces and line ends put NUL bytes on one parity only."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) < max(2, len(head) / 40) or min(even, odd) * 4 > max(even, odd):
        return None
    encoding = "utf-16-be" if even > odd else "utf-16-le"
    # Stray NULs in other text can fall on one parity by chance, but would not spell white space or whole words.
    return encoding if re.search("[ \n]|[!-~]{2}", head.decode(encoding, "ignore")) else None


def _declared_encoding(head: bytes) -> str | None:
    """The code page that an XML file names, unless the file has since been converted to UTF-8."""
    declaration = _XML_DECLARATION.match(head)
    if not declaration or (not head.isascii() and _is_mostly_utf8(head)):
        return None
    try:
        check_encoding(declaration[1].decode())
    except NeureoError:
        return None
    return declaration[1].decode()


def _is_mostly_utf8(block: bytes) -> bool:
    """Text in a code page forms valid UTF-8 sequences only by chance, and whole valid lines hardly ever."""
    text = block.decode("utf-8", "replace")
    in_valid_lines = sum(len(_NON_ASCII.findall(line)) for line in text.split("\n") if "\ufffd" not in line)
    return max(len(_NON_ASCII.findall(text)), 50 * in_valid_lines) >= text.count("\ufffd")
