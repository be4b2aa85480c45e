"""The Hugging Face Hub: fetches Neureo's models by `hf://owner/name`, and pins the version of pretrained ones."""

import re
from contextlib import suppress
from functools import cache
from pathlib import Path

from neureo.core.errors import InputError

_SCHEME = "hf:"  # as the first part of a Path, which keeps only one of the two slashes
_NAME = re.compile(r"([^/@]+/[^/@]+)(?:@(.+))?")
_DESCRIPTIONS = ["manifest.json", "waw.json"]  # a model directory has the first, and a WaW folder the second


def local_model(path: Path) -> Path:
    """Return the folder of `hf://owner/name[@revision]` in the Hub's cache, fetching what it lacks.

    Any other path is returned as it is.
    """
    if path.parts[:1] != (_SCHEME,):
        return path
    address = f"{_SCHEME}//{'/'.join(path.parts[1:])}"
    if not (name := _NAME.fullmatch(address.removeprefix(f"{_SCHEME}//"))):
        raise InputError(
            address, None, "names no model on the Hub", "Write hf://OWNER/NAME or hf://OWNER/NAME@REVISION"
        )
    try:
        from huggingface_hub import snapshot_download
    except ImportError:
        raise InputError(address, None, "needs the Hub's client", "Install Neureo with its `hub` extra") from None
    try:
        # The description comes first, so that a wrong name does not fetch some other model's gigabytes.
        folder = Path(snapshot_download(name[1], revision=name[2], allow_patterns=_DESCRIPTIONS))
        if any((folder / file).is_file() for file in _DESCRIPTIONS):
            return Path(snapshot_download(name[1], revision=folder.name, ignore_patterns=".*"))
    except Exception as error:  # the client lets those of its HTTP library through, which differ between releases
        cause = f"cannot be fetched ({type(error).__name__}: {' '.join(str(error).split())[:200]})"
        raise InputError(address, None, cause, "Check the name and the network, and log in if it is private") from None
    raise InputError(address, None, "is no Neureo model", "Name one that was made by `neureo export`")


def is_from_hub(path: Path) -> bool:
    """Tell whether a path is an address on the Hub, or lies in the Hub's cache."""
    return path.parts[:1] == (_SCHEME,) or any(
        folder.name == "snapshots" and folder.parent.name.startswith("models--") for folder in path.resolve().parents
    )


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
