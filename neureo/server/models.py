"""The models behind the server: which one answers a language pair, and the batching of concurrent requests."""

import asyncio
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple

from neureo.core.console import notice
from neureo.core.errors import NeureoError
from neureo.text.languages import language_code
from neureo.translator.translator import Translation, Translator, load

UNDETERMINED = "und"  # ISO 639's code for a language that is not known
_NAMED = re.compile(r"(?P<source>[\w-]{2,}):(?P<target>[\w-]{2,})=(?P<path>.+)")
_TURN = 128  # segments of one request in one batch, so that a long request does not hold up the others


class _Waiting(NamedTuple):
    segments: Sequence[str]
    first: int  # the place of these segments in their request
    reply: "asyncio.Future[list[list[Translation]]]"


class ServedModel:
    """A translator that decodes together whatever arrived while it was busy. No request waits for a timer."""

    def __init__(self, translator: Translator, path: str, source: str, target: str) -> None:
        self.translator, self.path, self.source, self.target = translator, path, source, target
        self._waiting: dict[int, list[_Waiting]] = {}  # by the length of the n-best lists
        self._decoding: asyncio.Task[None] | None = None
        self._thread, self._learning = ThreadPoolExecutor(1), Lock()

    @classmethod
    def load(cls, name: str, learns: bool, **options: Any) -> "ServedModel":
        """Load `PATH` or `SOURCE:TARGET=PATH`, and find out now whether it can translate and learn."""
        named = None if Path(name).exists() else _NAMED.fullmatch(name)
        path = named["path"] if named else name
        translator = load(path, **options)
        translator.translate(["Neureo 1."])
        if learns:
            translator.learn([], [])
            translator.save(path)
        texts = translator.model.source_text, translator.model.target_text
        source, target = named.group(1, 2) if named else (text.steps.language or UNDETERMINED for text in texts)
        if UNDETERMINED in (source, target):
            notice(f"{path} does not know its languages, so it answers for any. Name them as in de:en={path}.")
        return cls(translator, path, source, target)

    async def translate(self, segments: Sequence[str], nbest: int = 1) -> list[list[Translation]]:
        """Return up to `nbest` distinct translations of each segment."""
        found: list[list[Translation]] = []
        for first in range(0, len(segments), _TURN):
            waiting = _Waiting(segments[first : first + _TURN], first, asyncio.get_running_loop().create_future())
            self._waiting.setdefault(nbest, []).append(waiting)
            if self._decoding is None or self._decoding.done():
                self._decoding = asyncio.create_task(self._decode_all())
            found += await waiting.reply
        return found

    def learn(self, source: str, target: str) -> None:
        """Learn a correction, and return once it is on disk."""
        with self._learning:
            self.translator.learn([source], [target])
            self.translator.save(self.path)

    async def _decode_all(self) -> None:
        while self._waiting:
            nbest = next(iter(self._waiting))
            await self._decode(self._waiting.pop(nbest), nbest)

    async def _decode(self, batch: list[_Waiting], nbest: int) -> None:
        """Answer the requests of a batch. If it fails it is halved, until the fault has a request to itself."""
        segments = [segment for waiting in batch for segment in waiting.segments]
        try:
            found = iter(await asyncio.get_running_loop().run_in_executor(self._thread, self._nbest, segments, nbest))
        except Exception as error:
            if len(batch) > 1:
                await self._decode(batch[: len(batch) // 2], nbest)
                await self._decode(batch[len(batch) // 2 :], nbest)
            elif not batch[0].reply.done():
                batch[0].reply.set_exception(_renumbered(error, batch[0].first))
            return
        for waiting in batch:
            own = [next(found) for _ in waiting.segments]
            if not waiting.reply.done():
                waiting.reply.set_result(own)

    def _nbest(self, segments: list[str], nbest: int) -> list[list[Translation]]:
        return self.translator.nbest(segments, nbest, distinct=nbest > 1)


def require_distinct(models: Sequence[ServedModel]) -> None:
    """Refuse two models for one language pair, since a request could not choose between them."""
    seen: dict[tuple[str, str], ServedModel] = {}
    for model in models:
        if (other := seen.setdefault((_tag(model.source), _tag(model.target)), model)) is not model:
            raise NeureoError(
                f"{other.path} and {model.path} both translate {model.source} to {model.target}. "
                f"Serve one of them, or name the languages as in de:en-GB={model.path}."
            )


def model_for(models: Sequence[ServedModel], source: str, target: str) -> ServedModel:
    """Choose the model that fits a language pair best. The source `auto` fits every model."""
    fits = [(1 if source == "auto" else _fit(model.source, source)) * _fit(model.target, target) for model in models]
    if max(fits) == 0 or fits.count(max(fits)) > 1:
        pairs = ", ".join(f"{model.source} to {model.target}" for model in models)
        raise NeureoError(
            f"{'Several models fit' if max(fits) else 'No model fits'} these languages. Name one of: {pairs}."
        )
    return models[fits.index(max(fits))]


def _fit(own: str, asked: str) -> int:
    """Rank a match: the same tag, the language without a region, another region, an unknown language, or none."""
    if language_code(own) != language_code(asked):
        return int(own == UNDETERMINED)
    return 4 if _tag(own) == _tag(asked) else 2 if "-" in _tag(own) else 3


def _tag(language: str) -> str:
    return language.lower().replace("_", "-")


def _renumbered(error: Exception, first: int) -> Exception:
    """Make an error count the segments of the whole request, not those of its turn."""
    if not isinstance(error, NeureoError):
        return error
    return NeureoError(re.sub(r"^Sentence (\d+)", lambda found: f"Sentence {int(found[1]) + first}", str(error)))
