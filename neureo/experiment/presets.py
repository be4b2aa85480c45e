"""What `neureo train` does unless told otherwise, and how long that takes."""

from importlib.util import find_spec
from typing import Any, Literal, get_args

from neureo.core.console import notice
from neureo.core.errors import NeureoError
from neureo.experiment.settings import SystemSettings

Preset = Literal["fast", "best"]

ENCODER = "google-bert/bert-base-multilingual-cased"

# CPU-minutes for a million source words of German news, on one core of a server.
_COUNT_MODELS, _HMM_LEARNING, _LINKING, _STUDENT = 0.6, 0.45, 0.15, 0.8
_WAW = {"logistic": 0.25, "embedding": 0.75, "contextual": 1.2, "joint": 1.8}  # in each epoch
_USUAL_EPOCHS = 8  # where the dev loss decides
_ENCODER = 7.0  # CPU-minutes for a million words that it reads, of either side
_TUNING = {False: 0.4, True: 3.0}  # CPU-minutes for a thousand dev sentences, without and with the joint model


def preset_extras(preset: Preset) -> dict[str, Any]:
    """The settings that depend on what is installed."""
    if preset not in get_args(Preset):
        raise NeureoError(f"Unknown preset {preset!r}. Choose {' or '.join(get_args(Preset))}.")
    if preset == "fast":
        return {}
    if find_spec("transformers") is None:
        notice(
            "With the `transformers` extra, `best` would try a pretrained encoder, which links some languages better."
        )
        return {}
    return {"align": {"encoder": ENCODER}}


def expected_time(settings: SystemSettings, words: int, dev_sentences: int) -> str:
    """A rough figure, as words for a user."""
    rate = _COUNT_MODELS + _LINKING + _STUDENT * bool(settings.align.encoder)
    tuning = _TUNING[bool(settings.features.need_waw)] if settings.tune else 0
    minutes = rate * words / 1e6 + tuning * dev_sentences / 1000
    minutes += _HMM_LEARNING * min(2 * words, settings.align.training_words or 2 * words) / 2e6
    if (waw := settings.waw).folder is None:
        epochs = min(waw.recipe.epochs, _USUAL_EPOCHS) if waw.schedule == "measured" else waw.recipe.epochs
        seen = min(words, waw.most_words or words) * epochs
        minutes += _WAW[waw.model] * min(seen, waw.word_budget or seen) / 1e6
    if settings.align.encoder:
        minutes += _ENCODER * min(2 * words, settings.align.encoder_words or 2 * words) / 1e6
    if minutes < 1.5:
        return "a minute"
    return f"{minutes:.0f} minutes" if minutes < 90 else f"{minutes / 60:.0f} hours"
