"""Bytes to text: byte-order marks, UTF-16, and the two Windows code pages."""

import codecs
import re
from pathlib import Path

from neureo.console import notice
from neureo.errors import InputError, NeureoError

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_HIGH_BESIDE_HIGH = re.compile(rb"[\xc0-\xff](?=[\xc0-\xff])")
_HIGH_BESIDE_LATIN = re.compile(rb"[A-Za-z](?=[\xc0-\xff])|[\xc0-\xff](?=[A-Za-z])")
_NON_ASCII = re.compile("[^\x00-\x7f\ufffd]")
_XML_DECLARATION = re.compile(rb"""<\?xml[^>]{0,100} encoding=["']((?!utf|ucs)[a-z][\w.-]{0,40})["']""", re.IGNORECASE)


def check_encoding(name: str) -> None:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise NeureoError(f"Unknown encoding {name!r}. Use a name such as utf-8, cp1252 or cp1256.") from None


class TextDecoder:
    """Decodes a file block by block. It assumes UTF-8 until a mark or the bytes themselves say otherwise."""

    def __init__(self, path: Path | None, encoding: str | None) -> None:
        self._path = path
        self._encoding = encoding
        self._settled = encoding is not None
        self._decoder: codecs.IncrementalDecoder | None = None
        self._head = b""
        self._line = 1

    def decode(self, block: bytes) -> str:
        """The text of the next block. An empty block ends the file."""
        final = not block
        if self._decoder is None:
            self._head += block
            if not final and len(self._head) < 4 and not self._head.endswith(b"\n"):
                return ""
            block = self._head
            self._decoder = self._start(block)
        held = self._decoder.getstate()[0]
        try:
            text = self._decoder.decode(block, final)
        except UnicodeError as error:
            text = self._decode_code_page(held + block, error)
        self._settled = self._settled or not text.isascii()
        if "\0" in text:
            line = self._line + text.count("\n", 0, text.index("\0"))
            raise InputError(self._path, line, "holds a NUL byte, so it is not text", "Give a text file, or --encoding")
        self._line += text.count("\n")
        return text

    def _start(self, head: bytes) -> codecs.IncrementalDecoder:
        if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
            self._encoding, self._settled = marked, True
        elif self._encoding is None and (unmarked := _unmarked_utf16(head[:4096])):
            self._encoding, self._settled = unmarked, True
        elif self._encoding is None and (declared := _declared_encoding(head)):
            self._encoding, self._settled = declared, True
        return codecs.getincrementaldecoder(self._encoding or "utf-8")()

    def _decode_code_page(self, block: bytes, error: UnicodeError) -> str:
        if self._settled or _is_mostly_utf8(block):
            encoding = self._encoding or "utf-8"
            before = getattr(error, "object", b"")[: getattr(error, "start", 0)]
            raise InputError(
                self._path,
                self._line + before.decode(encoding, "replace").count("\n"),
                f"is not valid {encoding} here, so the file is damaged or in another encoding",
                "Mend the line, or name the encoding with --encoding",
            ) from None
        # Arabic words are runs of high bytes; European ones hold a high byte among ASCII letters.
        arabic = len(_HIGH_BESIDE_HIGH.findall(block)) > len(_HIGH_BESIDE_LATIN.findall(block))
        self._encoding, self._settled = ("windows-1256" if arabic else "windows-1252"), True
        self._decoder = codecs.getincrementaldecoder(self._encoding)()
        notice(f"{self._path or 'Standard input'} is not UTF-8; reading it as {self._encoding}. --encoding overrides.")
        try:
            return self._decoder.decode(block)
        except UnicodeError as second_error:
            return self._decode_code_page(block, second_error)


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
