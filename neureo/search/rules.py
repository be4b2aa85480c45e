"""Settings as the numbers that engines work with."""

import math

from neureo.search.problem.arrays import NO_LIMIT, SearchRules
from neureo.search.settings import Orientation, SearchSettings
from neureo.search.weights import Features

# Threshold and margin grow with the beam, so that one setting trades speed for search errors, up to exact search.
_THRESHOLD_PER_ROOT_BEAM = 1.0  # tighter ones cost more search errors than a smaller beam that is as fast
_MARGIN_NATS_PER_ROOT_BEAM = 0.45
_SPREAD = 1.5
_DELAY_COST = 0.08  # chosen by model score on the German-English dev set; 0.04 to 0.1 do about as well


def make_rules(settings: SearchSettings, features: Features, orientation: Orientation | None) -> SearchRules:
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
