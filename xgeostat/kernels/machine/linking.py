"""Calling a compiled function by its address. A plain call would have it optimised again inside every caller."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _own_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.ptrtoint(builder.function, ir.IntType(64))


def _call_at(context: Any, builder: Any, signature: Any, values: Any) -> None:
    kinds = tuple(signature.args[1])
    arguments = [builder.extract_value(values[1], at) for at in range(len(kinds))]
    function = builder.inttoptr(values[0], context.call_conv.get_function_type(types.none, kinds).as_pointer())
    context.call_conv.call_function(builder, function, types.none, kinds, arguments)


#: The address of the function that this is called in.
own_address = intrinsic(lambda context: (types.int64(), _own_address))
#: Call a function that returns nothing and raises nothing, with a tuple of arguments of exactly its types.
call_at = intrinsic(lambda context, address, arguments: (types.void(types.int64, arguments), _call_at))
