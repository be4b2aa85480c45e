"""Reads corpora of records, as the Hugging Face Hub has them: JSON Lines, and Parquet.

A record is `{"de": "Ja.", "en": "Yes."}`, or has such an object under `translation`.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from neureo.core.errors import InputError
from neureo.data.reader import read_records
from neureo.data.tables import texts_by_language
from neureo.data.units import Languages, Unit

_REMEDY = 'Give one record for each pair, as in {"de": "Ja.", "en": "Yes."}'
_SURROGATE = re.compile("[\ud800-\udfff]")
_BATCH_ROWS = 4096


def read_jsonl(languages: Languages, path: Path, quiet: bool) -> Iterator[Unit]:
    for number, line in enumerate(read_records(path, quiet), 1):
        if not line.strip():
            continue
        try:
            record = json.loads(line.strip(), strict=False)
        except (ValueError, RecursionError) as error:
            raise InputError(path, number, f"is not valid JSON ({getattr(error, 'msg', error)})", _REMEDY) from None
        unit = _unit(path, number, record, languages)
        if any(map(_SURROGATE.search, unit.texts.values())):
            raise InputError(path, number, "holds half of a \\u surrogate pair", "Mend or remove the line")
        yield unit


def read_parquet(languages: Languages, path: Path, quiet: bool) -> Iterator[Unit]:
    """Yields the rows, whose numbers stand for lines. Columns that hold no text, such as audio, are not read."""
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError(path, None, "is Parquet, which needs pyarrow", "Install the extra: neureo[parquet]") from None
    try:
        with parquet.ParquetFile(path) as file:
            kinds = {column.name: getattr(column.type, "value_type", column.type) for column in file.schema_arrow}
            columns = [name for name, kind in kinds.items() if name == "translation" or "string" in str(kind)[:12]]
            records = (
                record for rows in file.iter_batches(_BATCH_ROWS, columns=columns) for record in rows.to_pylist()
            )
            for number, record in enumerate(records, 1):
                yield _unit(path, number, record, languages)
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        cause = f"is not a whole Parquet file ({str(error).strip().rstrip('.')})"
        raise InputError(path, None, cause, "Fetch or export it again") from None


def _unit(path: Path, number: int, record: Any, languages: Languages) -> Unit:
    is_nested = isinstance(record, dict) and isinstance(record.get("translation"), dict)
    fields = record["translation"] if is_nested else record if isinstance(record, dict) else {}
    texts = {name: text or "" for name, text in fields.items() if isinstance(text, str | None)}
    if len(texts) < len(fields) if is_nested else not texts:
        raise InputError(path, number, "has no text for each language", _REMEDY)
    return Unit(number, texts if is_nested else texts_by_language(texts, languages))
