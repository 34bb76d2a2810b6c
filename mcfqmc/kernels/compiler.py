"""From a kernel's Python to its machine code, by Numba. Only a compilation imports this."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.registry import cpu_target
from numba.extending import intrinsic, overload

from mcfqmc.kernels import intrinsics
from mcfqmc.kernels.arguments import Kind
from mcfqmc.kernels.linking import options
from mcfqmc.kernels.machine import Code

__all__ = ["choice", "compile_kernel", "intrinsics", "part", "type_of"]

_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}
_WORD = ir.IntType(64)


def type_of(function: Any) -> Any:
    cpu_target.typing_context.refresh()  # it may have been declared in the midst of a compilation
    return cpu_target.typing_context.resolve_value_type(function)


def part(function: Callable[..., Any], inlined: bool = False) -> Any:
    return numba.njit(**options(inlined=inlined))(function)


def choice(place: int, routines: dict[type, Any]) -> Any:
    def stub(*arguments: Any) -> None:
        raise TypeError("only compiled code can call this")

    @overload(stub, jit_options=options(), strict=False)
    def choose(*arguments: Any) -> Any:
        chosen = routines[arguments[place].instance_class]
        return lambda *arguments: chosen(*arguments)

    return stub


def _type(kind: Kind) -> Any:
    if kind in _SCALARS:
        return _SCALARS[kind]
    first, *rest = kind
    if first is np.ndarray:
        dtype, dimensions, is_contiguous = rest
        return types.Array(numba.from_dtype(dtype), dimensions, "C" if is_contiguous else "A")
    return types.BaseTuple.from_types([_type(each) for each in rest], first)


def _assembled(context: Any, builder: Any, wanted: Any, words: Iterator[Any]) -> Any:
    """The reverse of `arguments.flatten`."""
    if isinstance(wanted, types.BaseTuple):
        items = [_assembled(context, builder, each, words) for each in wanted]
        return context.make_tuple(builder, wanted, items)
    if wanted == types.float64:
        return builder.bitcast(next(words), ir.DoubleType())
    if not isinstance(wanted, types.Array):
        return context.cast(builder, next(words), types.int64, wanted)
    return _array(context, builder, wanted, next(words))


def _row(builder: Any, address: Any) -> Iterator[Any]:
    """The words from that address on."""
    first = builder.inttoptr(address, _WORD.as_pointer())
    return (builder.load(builder.gep(first, [_WORD(n)])) for n in itertools.count())


def _array(context: Any, builder: Any, wanted: Any, address: Any) -> Any:
    """From the first fields of a PyArrayObject, whose places NumPy's C interface fixes."""
    fields = _row(builder, builder.add(address, _WORD(object.__basicsize__)))
    data, _, *lists = itertools.islice(fields, 4)
    shape, strides = (list(itertools.islice(_row(builder, each), wanted.ndim)) for each in lists)
    array = context.make_array(wanted)(context, builder)
    context.populate_array(
        array,
        data=builder.inttoptr(data, array.data.type),
        shape=shape,
        strides=strides,
        itemsize=context.get_abi_sizeof(context.get_data_type(wanted.dtype)),
        meminfo=None,
    )
    return array._getvalue()


def compile_kernel(function: Callable[..., Any], kind: Kind) -> tuple[Code, bool]:
    """The code, and whether it can run in a process that has not loaded Numba."""
    wanted, body = _type(kind), part(function, inlined=True)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _assembled(context, builder, wanted, _row(builder, values[0]))

    unpack = intrinsic(lambda context, address: (wanted(address), generate))
    entry = numba.njit(**options(whole=True))(lambda address: body(*unpack(address)))
    entry.compile((types.intp,))
    (result,) = entry.overloads.values()
    if result.signature.return_type not in (types.none, types.float64):
        raise TypeError(f"The kernel {function.__name__} must return a float, or nothing.")
    library = result.library
    is_linked = any(
        each.is_declaration and not each.name.startswith("llvm.")
        for each in library._final_module.functions
    )
    code = Code(result.fndesc.mangled_name, library._get_compiled_object())
    return code, not (is_linked or library.has_dynamic_globals)
