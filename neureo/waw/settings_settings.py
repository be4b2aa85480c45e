"""The names that settings share with the networks. This module needs no PyTorch."""

from typing import Literal

Loss = Literal["binary", "softmax"]
