"""The requests and replies of LibreTranslate, and of Apertium APy, which OmegaT speaks."""

import asyncio
from collections.abc import Sequence
from typing import Any, Literal

from pydantic import BaseModel, Field

from neureo.core.errors import NeureoError
from neureo.data.documents import parse_document
from neureo.server.models import ServedModel, model_for
from neureo.text.languages import language_name

MAX_ALTERNATIVES = 10


class Query(BaseModel):
    """What every request may carry. LibreTranslate's clients name the key `api_key`, and Apertium's `key`."""

    api_key: str | None = None
    key: str | None = None
    langpair: str | None = None  # Apertium's `source|target`; it chooses that protocol


class TranslateQuery(Query):
    q: str | list[str]
    source: str = "auto"
    target: str | None = None
    format: Literal["text", "txt", "html", ""] | None = None
    alternatives: int = Field(0, ge=0, le=MAX_ALTERNATIVES)


class SuggestQuery(Query):
    q: str
    s: str
    source: str
    target: str


def languages(models: Sequence[ServedModel]) -> list[dict[str, Any]]:
    """List each language with those that it can be translated into."""
    return [
        {"code": code, "name": language_name(code), "targets": [it.target for it in models if it.source == code]}
        for code in dict.fromkeys(code for model in models for code in (model.source, model.target))
    ]


def list_pairs(models: Sequence[ServedModel]) -> dict[str, Any]:
    return apertium_reply([{"sourceLanguage": model.source, "targetLanguage": model.target} for model in models])


async def translate(models: Sequence[ServedModel], query: TranslateQuery) -> dict[str, Any]:
    """Translate a text or a list of texts. The reply has the same shape, in the protocol of the request."""
    source, _, target = query.langpair.partition("|") if query.langpair else (query.source, "", query.target)
    if not target:
        raise NeureoError("The request names no target language. Give `source` and `target`, or `langpair`.")
    model, texts = model_for(models, source, target), [query.q] if isinstance(query.q, str) else query.q
    if query.format == "html":
        lists = [[await _translate_html(model, text)] for text in texts]
    else:
        lists = [[it.text for it in found] for found in await model.translate(texts, query.alternatives + 1)]
    reply: dict[str, list[Any]] = {"translatedText": [best for best, *_ in lists]}
    if query.alternatives:
        reply["alternatives"] = [[text for text in dict.fromkeys(others) if text != best] for best, *others in lists]
    if source == "auto":  # nothing is detected: this is the only source language for that target
        reply["detectedLanguage"] = [{"language": model.source, "confidence": 0}] * len(texts)
    shaped = {key: values[0] for key, values in reply.items()} if isinstance(query.q, str) else reply
    return apertium_reply(shaped) if query.langpair else shaped


async def suggest(models: Sequence[ServedModel], query: SuggestQuery) -> dict[str, Any]:
    if not (query.q.strip() and query.s.strip()):
        raise NeureoError("A correction has an empty side. Give the source as `q` and its translation as `s`.")
    await asyncio.to_thread(model_for(models, query.source, query.target).learn, query.q, query.s)
    return {"success": True}


def apertium_reply(data: object, status: int = 200, details: str | None = None) -> dict[str, Any]:
    return {"responseData": data, "responseDetails": details, "responseStatus": status}


async def _translate_html(model: ServedModel, page: str) -> str:
    document = await asyncio.to_thread(parse_document, page, "html")
    found = await model.translate(document.texts)
    return await asyncio.to_thread(document.translated, [best.text for (best,) in found])
