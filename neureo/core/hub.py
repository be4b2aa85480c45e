"""Finds the version of a Hugging Face model that its name stands for."""

from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def pinned_commit(name: str) -> str | None:
    """Returns a model's commit in the local cache, or else the hub's newest. None is a folder, or no such model.

    Keys of stages hold it and loaders pass it as `revision`, so that a new upload changes no result unnoticed.
    """
    if not Path(name).is_dir():
        with suppress(ImportError, OSError, ValueError):  # whoever loads the model will say what is wrong
            from huggingface_hub import hf_hub_download, try_to_load_from_cache

            cached = try_to_load_from_cache(name, "config.json")
            return Path(cached if isinstance(cached, str) else hf_hub_download(name, "config.json")).parent.name
    return None
