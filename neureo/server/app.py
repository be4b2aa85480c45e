"""The web application: who may call it, the limits on a request, and how it starts and stops."""

import asyncio
import ipaddress
import secrets
import signal
import socket
import traceback
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import uvicorn
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse
from starlette.routing import Route

from neureo.core.console import logger, status
from neureo.core.errors import NeureoError
from neureo.server import protocols
from neureo.server.models import ServedModel, require_distinct
from neureo.server.protocols import Query, SuggestQuery, TranslateQuery

MAX_REQUEST_BYTES = 2**20
MAX_WAITING_REQUESTS = 256
MAX_WAITING_BYTES = 4 * MAX_REQUEST_BYTES
_UPLOAD_SECONDS = 30

SomeQuery = TypeVar("SomeQuery", bound=Query)


class Service:
    """Answers the requests that pass its checks. It logs no part of a request, not even with an error."""

    def __init__(self, models: Sequence[ServedModel], api_key: str | None = None, learns: bool = False) -> None:
        require_distinct(models)
        self._models, self._api_key, self._learns = models, api_key, learns
        self._waiting: list[int] = []  # the sizes of the requests in hand

    def application(self) -> Starlette:
        return Starlette(
            routes=[
                self._route("/languages", self._languages, "GET", "POST"),
                self._route("/listPairs", self._list_pairs, "GET", "POST"),
                self._route("/translate", self._translate, "GET", "POST"),
                self._route("/suggest", self._suggest, "POST"),
            ]
        )

    async def _languages(self, request: Request) -> object:
        return protocols.languages(self._models)  # needs no key, since Weblate sends none here

    async def _list_pairs(self, request: Request) -> object:
        return protocols.list_pairs(self._models)

    async def _translate(self, request: Request) -> object:
        query, size = await self._read(request, TranslateQuery)
        with self._queued(size):
            return await protocols.translate(self._models, query)

    async def _suggest(self, request: Request) -> object:
        if not self._learns:
            raise HTTPException(403, "This server does not learn. Start it with --learn.")
        # A browser lets any page post a form, but says where the page is from.
        own = f"{request.url.scheme}://{request.url.netloc}"
        if request.headers.get("origin", own) != own or request.headers.get("sec-fetch-site", "none").endswith("site"):
            raise HTTPException(403, "A page from another origin may not teach this server.")
        query, size = await self._read(request, SuggestQuery)
        with self._queued(size):
            return await protocols.suggest(self._models, query)

    def _route(self, path: str, answer: Callable[[Request], Awaitable[object]], *methods: str) -> Route:
        async def endpoint(request: Request) -> JSONResponse:
            headers = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}
            try:
                # A page can make its own name resolve to this machine, and is then no other origin to the browser.
                if self._api_key is None and not _is_loopback(request.url.hostname or ""):
                    raise HTTPException(403, "Call this server as localhost, or start it with --api-key.")
                return JSONResponse(await answer(request), headers=headers)
            except Exception as error:
                code, message = _failure(error)
                apertium = protocols.apertium_reply(None, code, message) if "langpair" in request.query_params else {}
                return JSONResponse(
                    {"error": message} | apertium, code, headers | ({"Retry-After": "1"} if code == 429 else {})
                )

        return Route(path, endpoint, methods=methods)

    async def _read(self, request: Request, kind: type[SomeQuery]) -> tuple[SomeQuery, int]:
        """Parse a request from JSON, or from its form and its URL, and check its key. Return it with its size."""
        body = await _limited_body(request)
        if body and "json" in request.headers.get("content-type", ""):
            query = kind.model_validate_json(body)
        else:

            async def replay() -> dict[str, Any]:
                return {"type": "http.request", "body": body}

            form = await Request(request.scope, replay).form(max_files=0)
            fields = [*request.query_params.multi_items(), *form.multi_items()]
            texts = [value for name, value in fields if name == "q"]
            query = kind.model_validate(dict(fields) | ({"q": texts} if len(texts) > 1 else {}))
        key = query.api_key or query.key or ""
        if self._api_key is not None and not secrets.compare_digest(key.encode(), self._api_key.encode()):
            raise HTTPException(403, "The API key is missing or wrong. Send it as `api_key` or `key`.")
        return query, len(body) + len(request.scope["query_string"])

    @contextmanager
    def _queued(self, size: int) -> Iterator[None]:
        if len(self._waiting) >= MAX_WAITING_REQUESTS or sum(self._waiting) + size > MAX_WAITING_BYTES:
            raise HTTPException(429, "Too many requests are waiting. Try again shortly.")
        self._waiting.append(size)
        try:
            yield
        finally:
            self._waiting.remove(size)


def serve(names: Sequence[str], host: str, port: int, api_key: str | None, learns: bool, **options: Any) -> None:
    """Serve the models until SIGTERM or Ctrl-C, and then finish the requests in hand."""
    api_key = api_key or None
    if api_key is None and not _is_loopback(host):
        raise NeureoError(f"Other machines could call a server on {host!r}. Give it a key with --api-key.")
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise NeureoError(f"Cannot listen on {host}, port {port} ({error}). Choose another --host or --port.") from None
    with listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a reply's body waits 40 ms for its head
        models = [ServedModel.load(name, learns, **options) for name in names]
        application = Service(models, api_key, learns).application()
        server = uvicorn.Server(uvicorn.Config(application, access_log=False, log_level="error", lifespan="off"))
        signal.signal(signal.SIGTERM, server.handle_exit)  # uvicorn raises the signal again once it has stopped
        pairs = ", ".join(f"{model.source} to {model.target}" for model in models)
        status(f"Serving {pairs} at http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}")
        server.run([listener])


async def _limited_body(request: Request) -> bytes:
    too_large = HTTPException(413, f"The request has more than {MAX_REQUEST_BYTES:,} bytes. Send it in parts.")
    if int(request.headers.get("content-length", 0)) > MAX_REQUEST_BYTES:
        raise too_large
    body = bytearray()
    async with asyncio.timeout(_UPLOAD_SECONDS):
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_REQUEST_BYTES:
                raise too_large
    return bytes(body)


def _failure(error: Exception) -> tuple[int, str]:
    """Return the HTTP status and the message for an error."""
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return 400, f"Invalid request: {''.join(f'`{name}`: ' for name in first['loc'][:1])}{first['msg']}."
    if isinstance(error, NeureoError):
        return 400, str(error)
    if isinstance(error, TimeoutError | ClientDisconnect):
        return 408, f"The request did not arrive within {_UPLOAD_SECONDS} seconds."
    cause = f"{type(error).__name__}{f' ({error.strerror})' if isinstance(error, OSError) else ''}"
    # An exception's own message may quote the user's text.
    logger.error(f"A request failed with {cause} at:\n{''.join(traceback.format_tb(error.__traceback__))}")
    return 500, f"The server failed with {cause}."


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
