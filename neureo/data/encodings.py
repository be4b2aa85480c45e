"""Decodes bytes to text. UTF-8 is assumed, and chardet names the encoding of anything else."""

import codecs
import re

from neureo.core.console import notice
from neureo.core.errors import NeureoError

UNDECODABLE = "\ud800"  # stands for bad bytes; no text holds it, since it is half of a surrogate pair
_MARK_ERRORS = "neureo.mark"
codecs.register_error(_MARK_ERRORS, lambda error: (UNDECODABLE, error.end))

_BYTE_ORDER_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE
_UNICODE = "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"
# With every encoding on offer, chardet takes a few words for a rare one, such as MacCyrillic.
_CODE_PAGES = (
    *(f"cp{number}" for number in (*range(1250, 1258), 866, 874, 932, 949)),
    *("iso-8859-2", "koi8-r", "gb18030", "big5", "euc-jp"),
)
_LEAST_CONFIDENCE = 0.06  # below it lie a few words with an accent or two, which are most often Western
_SAMPLE_BYTES = 2**16
_NON_ASCII = re.compile("[^\x00-\x7f\ud800]")


def check_encoding(name: str) -> None:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise NeureoError(f"Unknown encoding {name!r}. Use a name such as utf-8, cp1252 or cp1256.") from None


class TextDecoder:
    """Decodes a file block by block. A byte-order mark wins over a named encoding, and that over detection."""

    def __init__(self, name: str | None, encoding: str | None) -> None:
        """`name` is the file's name in the notice of a detected code page. With None there is no notice."""
        self._name, self.encoding = name, encoding
        self._settled: codecs.IncrementalDecoder | None = None
        self._started = False
        self._held = self._sample = b""
        self._code_page = ""

    def decode(self, block: bytes) -> str:
        """Returns the text of the next block, with UNDECODABLE for bad bytes. An empty block ends the file."""
        data, self._held, final = self._held + block, b"", not block
        if not self._started:
            if not final and len(data) < 4 and not data.endswith(b"\n"):  # too short to show a byte-order mark
                self._held = data
                return ""
            self._started, head = True, data[:4096]
            if head.startswith(_BYTE_ORDER_MARKS) or (b"\0" in head and not self.encoding):
                self.encoding = _detect(head, _UNICODE)
            self._settled = _incremental_decoder(self.encoding) if self.encoding else None
        if self._settled:
            return self._settled.decode(data, final)
        # Each block is tried as UTF-8 first, or one bad line in a pipe would garble all that follow.
        self.encoding, decoder = "utf-8", _incremental_decoder("utf-8")
        text = decoder.decode(data, final)
        if UNDECODABLE in text and not _is_damaged_utf8(text):
            self.encoding = self._detect_code_page(data)
            decoder = _incremental_decoder(self.encoding)
            text = decoder.decode(data, final)
        elif not text.isascii() and not self._code_page:
            self._settled = decoder
            return text
        self._held = decoder.getstate()[0]
        return text

    def _detect_code_page(self, data: bytes) -> str:
        """Detects from all the lines so far, since a pipe's first line may be too short to tell."""
        if len(self._sample) < _SAMPLE_BYTES:
            lines = (line for line in data.splitlines(True) if not line.isascii() or line.startswith(b"<?xml"))
            self._sample += b"".join(lines)
            found = _detect(self._sample, None if self._sample.startswith(b"<?xml") else _CODE_PAGES) or "windows-1252"
            if found != self._code_page and self._name:
                notice(f"Reading {self._name} as {found}, since it is not UTF-8. --encoding overrides.")
            self._code_page = found
        return self._code_page


def _detect(data: bytes, candidates: tuple[str, ...] | None) -> str | None:
    import chardet

    found = chardet.detect(data, include_encodings=candidates, prefer_superset=True, no_match_encoding=None)
    return found["encoding"].lower() if found["encoding"] and found["confidence"] >= _LEAST_CONFIDENCE else None


def _incremental_decoder(encoding: str) -> codecs.IncrementalDecoder:
    return codecs.getincrementaldecoder(encoding)(_MARK_ERRORS)


def _is_damaged_utf8(text: str) -> bool:
    """Tells UTF-8 with bad bytes from a code page, which is valid UTF-8 only by chance, and seldom in whole lines."""
    in_valid_lines = sum(len(_NON_ASCII.findall(line)) for line in text.split("\n") if UNDECODABLE not in line)
    return max(len(_NON_ASCII.findall(text)), 50 * in_valid_lines) >= text.count(UNDECODABLE)
