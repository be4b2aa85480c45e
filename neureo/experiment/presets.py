"""What `neureo train` does unless told otherwise, and how long that takes."""

from importlib.util import find_spec
from typing import Any, Literal, get_args

from neureo.console import notice
from neureo.errors import NeureoError
from neureo.experiment.settings import SystemSettings

Preset = Literal["fast", "best"]

ENCODER = "google-bert/bert-base-multilingual-cased"

# CPU-minutes for a million source words of German news, on one core of a server.
_COUNT_MODELS, _HMM, _ENCODER_LINKS = 1.5, 1.0, 15.0
_WAW = {"logistic": 0.7, "embedding": 1.0, "contextual": 6.0, "joint": 20.0}
_TUNING = {False: 1.0, True: 3.0}  # CPU-minutes for a thousand dev sentences, without and with the joint model


def preset_extras(preset: Preset) -> dict[str, Any]:
    """The settings that depend on what is installed."""
    if preset not in get_args(Preset):
        raise NeureoError(f"Unknown preset {preset!r}. Choose {' or '.join(get_args(Preset))}.")
    if preset == "fast":
        return {}
    if find_spec("transformers") is None:
        notice(
            "With the `transformers` extra, `best` would link words with a pretrained encoder, and translate better."
        )
        return {}
    return {"align": {"encoder": ENCODER}}


def expected_time(settings: SystemSettings, words: int, dev_sentences: int) -> str:
    """A rough figure, as words for a user."""
    rate = _COUNT_MODELS + _HMM + _ENCODER_LINKS * bool(settings.align.encoder)
    rate += _WAW[settings.waw.model] * (settings.waw.folder is None)
    tuning = _TUNING[bool(settings.features.need_waw)] if settings.tune else 0
    minutes = rate * words / 1e6 + tuning * dev_sentences / 1000
    if minutes < 1.5:
        return "a minute"
    return f"{minutes:.0f} minutes" if minutes < 90 else f"{minutes / 60:.0f} hours"
