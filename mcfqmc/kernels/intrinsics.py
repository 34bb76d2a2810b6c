"""What Numba is told of the vectors of `kernels.simd`: their types, and the LLVM code for each
operation. Only a compilation imports this."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mcfqmc.kernels.simd import LANES

_INT32 = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


class _Lanes(types.Type):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"Lanes({dtype}, {ndim})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


@register_model(_Lanes)
class _LanesModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        shape = types.UniTuple(types.intp, kind.ndim)
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), ("shape", shape)])


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT32, len(picks))(picks))


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: _Vector) -> Any:
    """`value` as a vector: a scalar is copied to every lane."""
    if isinstance(given, _Vector):
        return value
    empty = context.get_value_type(kind)(ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, given, kind.dtype), _INT32(0)
    )
    return _shuffle(builder, first, empty, [0] * LANES)


def _lanewise(emit: Callable[..., Any], count: int) -> Any:
    """An intrinsic of `count` operands, of which any but one may be scalars."""

    def typed(*given: Any) -> Any:
        kind = next(each for each in given if isinstance(each, _Vector))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return emit(builder, *(_spread(context, builder, v, t, kind) for v, t in pairs))

        return kind(*given), generate

    return intrinsic(
        {
            1: lambda context, a: typed(a),
            2: lambda context, a, b: typed(a, b),
            4: lambda context, a, b, c, d: typed(a, b, c, d),
        }[count]
    )


def _llvm(name: str, flags: tuple[str, ...] = ()) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        full = f"llvm.{name}.v{LANES}{value.type.element.intrinsic_name}"
        shape = ir.FunctionType(value.type, [value.type])
        function = cgutils.get_or_insert_function(builder.module, shape, full)
        return builder.call(function, [value], fastmath=flags)

    return emit


def _define(operators: list[Any], on_floats: str, on_integers: str) -> None:
    """Each is lowered in place: as an overload, it would be a function to compile and link."""

    def typed(a: Any, b: Any) -> Any:
        return next((each for each in (a, b) if isinstance(each, _Vector)), None)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        a, b = (_spread(context, builder, v, t, signature.return_type) for v, t in pairs)
        if isinstance(a.type.element, ir.IntType):
            return getattr(builder, on_integers)(a, b)
        return getattr(builder, on_floats)(a, b, flags=("contract",))

    for each in operators:
        type_callable(each)(lambda context: typed)
        for operands in ((_Vector, _Vector), (_Vector, types.Any), (types.Any, _Vector)):
            lower_builtin(each, *operands)(generate)


_define([operator.add, operator.iadd], "fadd", "add")
_define([operator.sub, operator.isub], "fsub", "sub")
_define([operator.mul, operator.imul], "fmul", "mul")
_define([operator.truediv], "fdiv", "udiv")
_define([operator.xor, operator.ixor], "", "xor")
_define([operator.or_], "", "or_")
_define([operator.lshift], "", "shl")
_define([operator.rshift], "", "lshr")

sqrt = _lanewise(_llvm("sqrt"), 1)
rough_inverse_sqrt = _lanewise(
    lambda ll, a: ll.fdiv(a.type([1.0] * LANES), _llvm("sqrt", ("fast",))(ll, a), flags=("fast",)),
    1,
)
floor = _lanewise(_llvm("floor"), 1)
minimum = _lanewise(lambda ll, a, b: ll.select(ll.fcmp_ordered("<", a, b), a, b), 2)
maximum = _lanewise(lambda ll, a, b: ll.select(ll.fcmp_ordered(">", a, b), a, b), 2)
if_less = _lanewise(lambda ll, a, b, c, d: ll.select(ll.fcmp_ordered("<", a, b), c, d), 4)
like = _lanewise(lambda ll, a, b: b, 2)

_TWIN = {types.float64: types.uint64, types.float32: types.uint32}
_TWIN |= {integer: real for real, integer in _TWIN.items()}


@intrinsic
def reinterpret(context: Any, value: Any) -> Any:
    kind = _Vector(_TWIN[value.dtype])
    return kind(value), lambda c, builder, _, args: builder.bitcast(args[0], c.get_value_type(kind))


@intrinsic
def full(context: Any, number: Any) -> Any:
    kind = _Vector(types.float64)
    return kind(number), lambda c, builder, _, args: _spread(c, builder, args[0], number, kind)


@intrinsic
def widen(context: Any, value: Any) -> Any:
    kind = _Vector(types.float64)
    return kind(value), lambda c, builder, _, args: builder.fpext(args[0], c.get_value_type(kind))


@intrinsic
def polynomial(context: Any, x: Any, coefficients: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        numbers = cgutils.unpack_tuple(builder, args[1])
        *rest, total = (_spread(context, builder, n, coefficients.dtype, x) for n in numbers)
        for term in reversed(rest):
            product = builder.fmul(total, args[0], flags=("contract",))
            total = builder.fadd(product, term, flags=("contract",))
        return total

    return x(x, coefficients), generate


@intrinsic
def cubic_rows(context: Any, table: Any, first: Any, index: Any) -> Any:
    """Whole rows are loaded and transposed, which is several times faster than four gathers."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        row = ir.VectorType(ir.DoubleType(), 4)
        data = context.make_array(table)(context, builder, args[0]).data
        start = builder.gep(builder.bitcast(data, row.as_pointer()), [args[1]])
        whole = builder.fptosi(args[2], ir.VectorType(_INT32, LANES))
        parts = [
            builder.load(builder.gep(start, [builder.extract_element(whole, _INT32(n))]), align=8)
            for n in range(LANES)
        ]
        while len(parts) > 2:
            both = list(range(2 * parts[0].type.count))
            parts = [
                _shuffle(builder, a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)
            ]
        columns = [
            _shuffle(builder, parts[0], parts[1], list(range(n, 4 * LANES, 4))) for n in range(4)
        ]
        return context.make_tuple(builder, types.UniTuple(index, 4), columns)

    return types.UniTuple(index, 4)(table, types.intp, index), generate


@intrinsic
def lanes(context: Any, array: Any) -> Any:
    if array.layout != "C":
        return None
    kind = _Lanes(array.dtype, array.ndim - 1)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        source = context.make_array(array)(context, builder, args[0])
        view = cgutils.create_struct_proxy(kind)(context, builder)
        view.data = source.data
        view.shape = cgutils.pack_array(builder, cgutils.unpack_tuple(builder, source.shape)[:-1])
        return view._getvalue()

    return kind(array), generate


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind, given = signature.args[:2]
    view = cgutils.create_struct_proxy(kind)(context, builder, args[0])
    indices = [(args[1], given)]
    if kind.ndim > 1:
        indices = list(zip(cgutils.unpack_tuple(builder, args[1]), given, strict=True))
    offset = context.get_constant(types.intp, 0)
    for size, index in zip(cgutils.unpack_tuple(builder, view.shape), indices, strict=True):
        offset = builder.add(builder.mul(offset, size), context.cast(builder, *index, types.intp))
    vector = context.get_value_type(_Vector(kind.dtype))
    return builder.gep(builder.bitcast(view.data, vector.as_pointer()), [offset])


@type_callable(operator.getitem)
def _type_load(context: Any) -> Any:
    return lambda view, index: _Vector(view.dtype) if isinstance(view, _Lanes) else None


@lower_builtin(operator.getitem, _Lanes, types.Any)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args), align=4)


@type_callable(operator.setitem)
def _type_store(context: Any) -> Any:
    return lambda view, index, value: types.none if isinstance(view, _Lanes) else None


@lower_builtin(operator.setitem, _Lanes, types.Any, types.Any)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    view, _, value = signature.args
    vector = _spread(context, builder, args[2], value, _Vector(view.dtype))
    builder.store(vector, _address(context, builder, signature, args), align=4)
    return context.get_dummy_value()
