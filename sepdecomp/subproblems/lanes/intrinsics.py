"""Teaches Numba a SIMD vector of doubles, and pointers to such vectors.

LLVM will not vectorise a sparse triangular solve by itself, as it cannot rule out aliasing. With an explicit
vector type each arithmetic operation of a kernel is one vector instruction, on any processor that has them.
"""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

WIDTH = 4
"""The blocks in one pack. Four doubles fill an AVX2 register; more lanes are harder to fill."""

_ARITHMETIC = {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv, operator.itruediv),
}


def intrinsic_named(name: str) -> Callable[[], Any]:
    """Return what makes the compiled form of a function of `simd`."""
    return lambda: _intrinsics()[name]


@cache
def _intrinsics() -> dict[str, Any]:
    from llvmlite import ir
    from numba import types
    from numba.extending import intrinsic

    vector = _vector_type()
    pointer_to = _pointer_type(vector)

    def common(*operands: Any) -> Any:
        return vector if vector in operands else types.float64

    def at(_: Any, array: Any, start: Any) -> Any:
        if isinstance(array, pointer_to):
            return array(array, types.intp), lambda _, builder, __, given: builder.gep(given[0], given[1:])

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            # Most loops here are short. Unrolled, they take longer to compile and mispredict more branches.
            builder.function.attributes.add("optsize")
            data = context.make_array(array)(context, builder, arguments[0]).data
            first = builder.bitcast(data, context.get_value_type(signature.return_type))
            return builder.gep(first, [arguments[1]])

        return pointer_to(vector if array.ndim == 2 else array.dtype)(array, types.intp), emit

    def flat(_: Any, rows: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

        return pointer_to(types.float64)(rows), emit

    def width(_: Any, rows: Any) -> Any:
        count = WIDTH if rows.element == vector else 1
        return types.intp(rows), lambda context, *_: context.get_constant(types.intp, count)

    def lane_sum(_: Any, a: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            if a != vector:
                return arguments[0]
            terms = [builder.extract_element(arguments[0], ir.IntType(32)(k)) for k in range(WIDTH)]
            while half := len(terms) // 2:
                terms = list(map(builder.fadd, terms[:half], terms[half:]))
            return terms[0]

        return types.float64(a), emit

    def choice(comparison: str) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *arguments), *arguments)

        return lambda _, a, b: (common(a, b)(*[common(a, b)] * 2), emit)

    def where_positive(_: Any, test: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            is_positive = builder.fcmp_ordered(">", arguments[0], arguments[0].type(None))
            return builder.select(is_positive, *arguments[1:])

        return common(test, a, b)(*[common(test, a, b)] * 3), emit

    typers = {"at": at, "flat": flat, "width": width, "where_positive": where_positive}
    typers |= {"lane_sum": lane_sum, "larger": choice(">"), "smaller": choice("<")}
    return {name: intrinsic(typer) for name, typer in typers.items()}


def _vector_type() -> Any:
    """Register the vector type with its arithmetic, and return it. A number converts to it by broadcast."""
    from llvmlite import ir
    from numba import types
    from numba.core.typeconv import Conversion
    from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

    layout = ir.VectorType(ir.DoubleType(), WIDTH)
    lane = ir.IntType(32)

    class Vector(types.Type):
        def can_convert_from(self, context: Any, other: Any) -> Any:
            return Conversion.safe if isinstance(other, types.Float | types.Integer) else None

        def unify(self, context: Any, other: Any) -> Any:
            return self if isinstance(other, types.Float | types.Integer) else None

    vector = Vector("sepdecomp.vector")
    register_model(Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, layout))

    @lower_cast(types.Number, Vector)
    def broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
        first = builder.insert_element(
            layout(None), context.cast(builder, value, source, types.float64), lane(0)
        )
        return builder.shuffle_vector(first, first, ir.VectorType(lane, WIDTH)(None))

    def register(operation: Any, instruction: str) -> None:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            operands = [context.cast(builder, value, kind, vector) for value, kind in pairs]
            return getattr(builder, instruction)(*operands, flags=["contract"])

        type_callable(operation)(lambda _: lambda a, b: vector if vector in (a, b) else None)
        for operands in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
            lower_builtin(operation, *operands)(emit)

    for instruction, operations in _ARITHMETIC.items():
        for operation in operations:
            register(operation, instruction)
    type_callable(operator.neg)(lambda _: lambda a: vector if a == vector else None)
    lower_builtin(operator.neg, Vector)(lambda context, builder, _, arguments: builder.fneg(arguments[0]))
    return vector


def _pointer_type(vector: Any) -> Any:
    """Register pointers with their indexing, and return their class."""
    from numba import types
    from numba.extending import lower_builtin, models, register_model, type_callable

    class Pointer(types.Type):
        def __init__(self, element: Any) -> None:
            super().__init__(f"sepdecomp.pointer({element})")
            self.element = element
            # Indices of every size are read as intp, so that no arithmetic on them changes type.
            self.loaded = types.intp if isinstance(element, types.Integer) else element
            # An array need not be aligned to a whole vector.
            self.alignment = 8 if element == vector else None

    @register_model(Pointer)
    def model(manager: Any, kind: Any) -> Any:
        return models.PrimitiveModel(
            manager, kind, manager.lookup(kind.element).get_value_type().as_pointer()
        )

    def address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [context.cast(builder, arguments[1], signature.args[1], types.intp)])

    @lower_builtin(operator.getitem, Pointer, types.Integer)
    def load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = signature.args[0]
        value = builder.load(address(context, builder, signature, arguments), align=pointer.alignment)
        return context.cast(builder, value, pointer.element, pointer.loaded)

    @lower_builtin(operator.setitem, Pointer, types.Integer, types.Any)
    def store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = signature.args[0]
        value = context.cast(builder, arguments[2], signature.args[2], pointer.element)
        builder.store(value, address(context, builder, signature, arguments), align=pointer.alignment)
        return context.get_dummy_value()

    type_callable(operator.getitem)(lambda _: lambda a, i: a.loaded if isinstance(a, Pointer) else None)
    type_callable(operator.setitem)(lambda _: lambda a, i, v: types.none if isinstance(a, Pointer) else None)
    return Pointer
