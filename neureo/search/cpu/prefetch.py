"""Hints that bring what a lookup will read into the processor's cache, so that many lookups wait for memory together.

Only a table with slots and states gains by them. A hint past an array's end does no harm.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from neureo.core.kernels import lean_helper
from neureo.lm.lookup import NO_HISTORY, LmArrays, home_slots

_USUAL_PROBES = 2
_home = lean_helper(home_slots)


@lean_helper
def prefetch_state(lm: LmArrays, state: int) -> None:
    if not len(lm.histories) and not len(lm.packed):
        _prefetch(lm.states, np.int64(state))


@lean_helper
def prefetch_context(lm: LmArrays, state: int, word: int) -> int:
    """The slots that `advance` may probe for this state, and the state that it backs off to, which is returned."""
    if len(lm.histories) or len(lm.packed):
        return NO_HISTORY
    context = lm.states[np.uint64(state)]
    may_follow = (context.followers >> (word & 63)) & (state != NO_HISTORY)
    home = _home(np.int64(state) << 32 | word, lm.homes) * may_follow
    _prefetch(lm.slots, home)
    _prefetch(lm.slots, home + _USUAL_PROBES)
    _prefetch(lm.states, np.int64(context.shorter))
    return context.shorter


def _typed_prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address, number = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t), cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, number(0), number(3), number(1)])  # for reading, into all levels, of data

    return types.void(array, types.int64), generate


_prefetch: Any = intrinsic(_typed_prefetch)  # (array, index)
