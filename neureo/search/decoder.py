"""The decoder: lattices in, n-best lists out, by either engine."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from neureo.core.resources import torch_threads
from neureo.search.cpu.engine import CompiledEngine
from neureo.search.engine import HostThreads, Item, Request, Result, SearchEngine
from neureo.search.estimates import Scored, fit_estimates, known_values
from neureo.search.hardware import engine_for
from neureo.search.problem.arrays import NO_LIMIT, SearchRules
from neureo.search.problem.builder import ProblemBuilder
from neureo.search.problem.inputs import SearchInput, SearchModels
from neureo.search.results import NBest
from neureo.search.settings import Engine, Orientation, ScoreEstimates, SearchSettings
from neureo.search.weights import Features

# Threshold and margin grow with the beam, so that one setting trades speed for search errors, up to exact search.
_THRESHOLD_PER_ROOT_BEAM = 1.0  # tighter ones cost more search errors than a smaller beam that is as fast
_MARGIN_NATS_PER_ROOT_BEAM = 0.45
_SPREAD = 1.5
_DELAY_COST = 0.08  # chosen by model score on the German-English dev set; 0.04 to 0.1 do about as well

_BATCH_SENTENCES = 512
_SAMPLED_INPUTS, _SAMPLED_TOGETHER = 200, 25


def make_rules(settings: SearchSettings, features: Features, orientation: Orientation | None) -> SearchRules:
    """Turn the settings into the numbers that the engines work with."""
    threshold = settings.beam_threshold or _THRESHOLD_PER_ROOT_BEAM * math.sqrt(settings.beam)
    lm_weight = sum(abs(feature.weights[0]) for feature in features.of_kind("lm", "stream"))
    return SearchRules(
        beam=settings.beam,
        width=threshold * features.norm,
        margin=_MARGIN_NATS_PER_ROOT_BEAM * math.sqrt(settings.beam) * lm_weight,
        spread=_SPREAD * features.norm,
        delay_cost=_DELAY_COST * features.norm,
        limit=NO_LIMIT if settings.distortion_limit < 0 else min(settings.distortion_limit, NO_LIMIT),
        early_distortion=settings.distortion == "early",
        oriented=orientation is not None,
        hierarchical=orientation == "hierarchical",
        pruning_keep=settings.pruning_keep if settings.early_pruning else 0,
        pruning_log_ratio=math.log(settings.pruning_threshold) if settings.pruning_threshold else -1e30,
        pruning_zone=min(settings.pruning_zone, NO_LIMIT),
        keep_alternatives=False,
    )


class Decoder:
    """Translates inputs with one set of models, one set of search settings and one engine."""

    def __init__(
        self,
        models: SearchModels,
        settings: SearchSettings,
        engine: Engine = "compiled",
        device: str = "cpu",
        threads: int = 1,
    ) -> None:
        self.settings = settings
        self._models, self.workers = models, HostThreads(threads)
        self._builder = ProblemBuilder(models, settings)
        has_networks = bool(models.of_kind("state"))
        self.engine: SearchEngine
        if engine_for(engine, device, has_networks) == "compiled":
            self.engine = CompiledEngine(self.workers, settings.neural_beam if has_networks else None)
        else:
            from neureo.search.gpu.engine import BatchedEngine

            lms = [feature.ngrams for feature in self._builder.ngram_features]
            self.engine = BatchedEngine(lms, has_networks, device, threads)

    def decode(
        self, inputs: Sequence[SearchInput], features: Features, nbest: int = 1, distinct: bool = False
    ) -> Iterator[NBest]:
        """Yield an n-best list for each input, in order. `distinct` keeps only the best derivation of each text."""
        if not self._models.with_waw and any(source.pair_scores is not None for source in inputs):
            raise ValueError("this decoder was made for inputs without WaW matrices")
        scoring, _ = self._builder.weighted(features)
        rules = self._rules(features)._replace(keep_alternatives=nbest > 1)
        yield from self.engine.decode(inputs, Request(self._builder, features, scoring, rules, nbest, distinct))

    def fitted_estimates(self, inputs: Sequence[SearchInput], features: Features) -> ScoreEstimates:
        """Fit the neural score estimates, `search.estimates`, to the steps that search takes in some of the inputs."""
        if not self._models.of_kind("state"):
            return {}
        scoring, rules = self._builder.weighted(features)[0], self._rules(features)
        sample, scored = inputs[:: len(inputs) // _SAMPLED_INPUTS + 1], []
        engine = CompiledEngine(self.workers, self.settings.neural_beam)
        for first in range(0, len(sample), _SAMPLED_TOGETHER):
            with torch_threads(1):
                task = self._builder.build(sample[first : first + _SAMPLED_TOGETHER], features, rules)
                if task.networks is None:
                    continue
                _, _, steps, values = engine.search_with_networks(task, scoring, rules)
            known = np.hstack(list(known_values(features, task.options, task.problems.flat.values).values()))
            scored.append(Scored(known[steps["option"]], steps["is_last"], values))
        return fit_estimates(features, scored) if scored else {}

    @property
    def batch_sentences(self) -> int:
        """How many inputs a call of `decode` should get, where there are that many."""
        rules = make_rules(self.settings, Features(()), self._models.orientation)
        return max(self.engine.sentences_wanted(rules), _BATCH_SENTENCES)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Apply a function on the decoder's threads, keeping the order."""
        return self.workers.map(function, items)

    def _rules(self, features: Features) -> SearchRules:
        return make_rules(self.settings, self._models.at_every_step(features), self._models.orientation)
