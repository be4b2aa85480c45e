"""The translator: a loaded model, ready to translate and preorder."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from neureo.configfile import validated
from neureo.errors import NeureoError
from neureo.lattice.graph import Lattice
from neureo.model.batching import in_batches
from neureo.model.directory import has_networks, load_directory
from neureo.model.frontend import Frontend
from neureo.model.model import Model
from neureo.search.decoder import Decoder
from neureo.search.hardware import choose_device, default_threads, engine_for, torch_threads
from neureo.search.problem import SearchInput, SearchModels
from neureo.search.results import NBest
from neureo.search.settings import Engine, SearchSettings
from neureo.text.sentence import Sentence

_PREPARED_TOGETHER = 64


def load(
    path: str | PathLike[str],
    *,
    engine: Engine = "auto",
    device: str | None = None,
    threads: int | None = None,
    **search: Any,
) -> "Translator":
    """Load a model directory or a moses.ini.

    `engine` is `batched`, `compiled`, or `auto`: batched where there is a GPU. `threads` defaults to all cores.
    Further arguments override the model's search settings, as in `beam=200` or `distortion_limit=0`.
    """
    validated(SearchSettings, search)
    if threads is not None and threads < 1:
        raise NeureoError(f"{threads} threads cannot work. Give 1 or more.")
    engine_for(engine, "cpu", has_neural_state=False)  # a wrong name fails before the model is loaded
    device = choose_device(device, uses_torch=engine == "batched" or has_networks(Path(path)))
    model = load_model(Path(path), device)
    engine = engine_for(engine, device, any(scorer.kind == "state" for scorer in model.scorers.values()))
    return Translator(model, engine, device, threads, search)


def load_model(path: Path, device: str | None = None) -> Model:
    if not path.is_file():
        return load_directory(path, device)
    from neureo.model.moses_import import load_moses

    return load_moses(path)


class Translator:
    """Made by `neureo.load`. `translate` and `preorder` are the public interface; the rest serves Neureo's commands."""

    def __init__(
        self,
        model: Model,
        engine: Engine = "compiled",
        device: str = "cpu",
        threads: int | None = None,
        search: dict[str, Any] | None = None,
    ) -> None:
        self.model = model
        self.features = model.features
        self.search = validated(SearchSettings, model.spec.search.model_dump() | (search or {}))
        self.frontend = Frontend(model, self.search)
        self._engine, self._device, self._threads = engine, device, threads or default_threads()

    def translate(self, sentences: Iterable[str], *, tokenized: bool = False) -> list[str]:
        """A translation for each sentence. With `tokenized`, nothing is tokenised, recased or detokenised."""
        return [
            self.finish(best.words[0], tokenized)
            for batch in in_batches(self._read(sentences, tokenized))
            for best in self.decode(self.prepare(batch))
        ]

    def preorder(self, sentences: Iterable[str], *, tokenized: bool = False) -> list[str]:
        """Each sentence's tokens in the order of the target language."""
        sources = self._read(sentences, tokenized)
        with torch_threads(self._threads):
            orders = self.frontend.orders(sources)
        return [source.permuted(order).text for source, order in zip(sources, orders, strict=True)]

    def prepare(self, sources: Sequence[Sentence | Lattice]) -> list[SearchInput]:
        """All the work that does not depend on the feature weights, so that tuning does it once."""
        parts = [sources[start : start + _PREPARED_TOGETHER] for start in range(0, len(sources), _PREPARED_TOGETHER)]
        with torch_threads(1):
            return [source for part in self._decoder.map(self.frontend.prepare, parts) for source in part]

    def decode(
        self, inputs: Sequence[SearchInput], nbest: int = 1, weights: np.ndarray | None = None, distinct: bool = False
    ) -> list[NBest]:
        """`weights` replace those of `features`. `distinct` keeps only the best derivation of each text."""
        features = self.features if weights is None else self.features.reweighted(self.features.named(weights))
        return list(self._decoder.decode(inputs, features, nbest, distinct))

    def finish(self, words: list[str], tokenized: bool) -> str:
        return self.model.target_text.decode(words, tokenized)

    @cached_property
    def _decoder(self) -> Decoder:
        if self.model.table is None:
            raise NeureoError("This model has no phrase table, so it cannot translate. Use it with `preorder`.")
        model = self.model
        models = SearchModels(
            self.model.table, model.lms, model.spec.orientation, self.frontend.with_waw, model.scorers
        )
        return Decoder(models, self.search, self._engine, self._device, self._threads)

    def _read(self, sentences: Iterable[str], tokenized: bool) -> list[Sentence]:
        if isinstance(sentences, str):
            raise TypeError("give a list of sentences, not one string")
        return [self.frontend.sentence(line, tokenized) for line in sentences]
