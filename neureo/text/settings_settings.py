"""The names of the rewriting rules."""

from typing import Literal

RewriteRule = Literal["np", "pp", "the", "vp"]
