"""Classes of a user's own, named in configs and stored models, and the consent that loading one needs."""

import importlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field, JsonValue

from neureo.core.errors import InputError, NeureoError
from neureo.core.settings import Settings

Base = TypeVar("Base")

_ALLOWED = ContextVar("outside code is allowed", default=False)


class ClassSpec(Settings):
    """A class and its arguments, written as Lightning's configs write them."""

    class_path: str = Field(
        pattern=r"^\w+(\.\w+)+$", description="`module.Class`, installed or found from the current folder."
    )
    init_args: dict[str, JsonValue] = Field({}, description="Its keyword arguments.")

    def resolve(self) -> type:
        """Import the class."""
        module, _, name = self.class_path.rpartition(".")
        # The `neureo` script, unlike `python -m`, does not look in the current folder. Last, it shadows nothing.
        if (here := str(Path.cwd())) not in sys.path:
            sys.path.append(here)
        try:
            found = getattr(importlib.import_module(module), name)
        except (ImportError, AttributeError) as error:
            remedy = "Install its package, or put its module in the current folder or on PYTHONPATH"
            raise NeureoError(f"The class {self.class_path} cannot be imported ({error}). {remedy}.") from None
        if not isinstance(found, type):
            raise NeureoError(f"{self.class_path} is not a class. Mend `class_path`.")
        return found

    def build(self, base: type[Base], **extra: Any) -> Base:
        """Make an instance of the class. `extra` holds the arguments that Neureo gives besides `init_args`."""
        kind = self.resolve()
        if not issubclass(kind, base):
            raise NeureoError(f"{self.class_path} is no {base.__name__}. Derive it from that class.")
        if inspect.isabstract(kind):
            missing = ", ".join(sorted(getattr(kind, "__abstractmethods__", ())))
            raise NeureoError(f"{self.class_path} lacks a method. Give it: {missing}.")
        try:
            inspect.signature(kind).bind(**self.init_args, **extra)
        except TypeError as error:
            raise NeureoError(f"{self.class_path} cannot take its arguments ({error}). Mend `init_args`.") from None
        return kind(**self.init_args, **extra)


def instantiated(value: Any) -> Any:
    """Build the object that `{class_path: ..., init_args: ...}` describes, as Lightning's own command line does."""
    if isinstance(value, list):
        return [instantiated(item) for item in value]
    if not (isinstance(value, dict) and "class_path" in value):
        return value
    kind = ClassSpec(class_path=value["class_path"]).resolve()
    return kind(**{key: instantiated(item) for key, item in value.get("init_args", {}).items()})


@contextmanager
def allowing_code(allowed: bool = True) -> Iterator[None]:
    """Let stored models name outside classes within the block. Consent given further out stays."""
    token = _ALLOWED.set(allowed or _ALLOWED.get())
    try:
        yield
    finally:
        _ALLOWED.reset(token)


def require_allowed(spec: ClassSpec, path: Path) -> None:
    """Raise an error unless the user has allowed the class that a stored file names. Call this before importing it."""
    if not _ALLOWED.get():
        cause = f"names the outside class {spec.class_path}, whose code loading would run"
        raise InputError(path, None, cause, "If you trust it, give --allow-code, or allow_code=True in Python")
