"""Short fibres whose levels have 1, 2, 4, … entries, eight at a time in vector registers.

Such fibres hold most of a space of hat functions in many dimensions. Their strides are too short for the compiler's
own vectoriser, so the loop body is written in LLVM's portable vector instructions.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES, MOST_LEVELS = 8, 5
_SHORT_STRIDES = (1, 2, 4)
_DOUBLE, _INT = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)


class _Emitter:
    """Writes the instructions for one level of eight neighbouring fibres."""

    def __init__(self, builder: Any, stride: Any) -> None:
        self.builder, self._stride = builder, stride

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), arguments)

    def pick(self, first: Any, second: Any, places: list[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.VectorType(_INT, len(places))(places))

    def spread(self, scalar: Any) -> Any:
        vector = self.builder.insert_element(_VECTOR(ir.Undefined), scalar, _INT(0))
        return self.pick(vector, vector, [0] * LANES)

    def fused(self, a: Any, b: Any, c: Any) -> Any:
        return self.call(f"llvm.fmuladd.v{LANES}f64", _VECTOR, a, b, c)

    def vector_at(self, pointer: Any, offset: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(pointer, [offset]), _VECTOR.as_pointer())

    def prefetch(self, pointer: Any, size: int) -> None:
        for line in range(size):
            address = self.builder.bitcast(self.builder.gep(pointer, [_INT(LANES * line)]), cgutils.voidptr_t)
            self.call("llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(2), _INT(1))

    def rows(self, pointer: Any, size: int) -> list[Any]:
        """Where the level's vectors lie: at a short stride they follow one another."""
        builder, stride = self.builder, self._stride
        step = builder.select(builder.icmp_signed("<", stride, stride.type(LANES)), stride.type(LANES), stride)
        return [self.vector_at(pointer, builder.mul(step, stride.type(k))) for k in range(size)]

    def transposed(self, vectors: list[Any], *, back: bool) -> list[Any]:
        """From the order in memory to one fibre a lane, or back. At a long stride the two are the same."""
        builder, before = self.builder, self.builder.block
        if len(vectors) == 1:
            return vectors
        done = builder.append_basic_block()
        switch, branches = builder.switch(self._stride, done), [(before, vectors)]
        for stride in _SHORT_STRIDES:
            builder.position_at_end(block := builder.append_basic_block())
            switch.add_case(self._stride.type(stride), block)
            branches.append((block, self._shuffled(vectors, stride, back)))
            builder.branch(done)
        builder.position_at_end(done)
        merged = [builder.phi(_VECTOR) for _ in vectors]
        for block, values in branches:
            for phi, value in zip(merged, values, strict=True):
                phi.add_incoming(value, block)
        return merged

    def _shuffled(self, vectors: list[Any], stride: int, back: bool) -> list[Any]:
        """Each round parts the even runs of `stride` entries from the odd ones, or merges them again."""
        order = sorted(range(2 * LANES), key=lambda place: place // stride % 2)
        half = len(vectors) // 2
        for _ in range(half.bit_length()):
            if back:
                places = [order.index(place) for place in range(2 * LANES)]
                pairs = zip(vectors[:half], vectors[half:], strict=True)
                vectors = [self.pick(*pair, part) for pair in pairs for part in (places[:LANES], places[LANES:])]
            else:
                pairs = list(zip(vectors[::2], vectors[1::2], strict=True))  # type: ignore[assignment]
                vectors = [self.pick(*pair, part) for part in (order[:LANES], order[LANES:]) for pair in pairs]
        return vectors


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def sweep_pole(
    typing_context: Any, levels: Any, y: Any, x: Any, matrix: Any, alpha: Any, offsets: Any, first: Any, ahead: Any,
    width: Any, stride: Any, low: Any, high: Any,
) -> Any:  # fmt: skip
    """y += alpha matrix x on columns `low` to `high` of the pole whose offsets begin at `first`.

    `levels` is a constant, `stride` is 1, 2, 4 or a multiple of 8, and `low` and `high` are multiples of 8. The pole
    at `ahead` is fetched into the cache meanwhile, since the processor cannot guess where its blocks lie.
    """
    if not isinstance(levels, types.IntegerLiteral):
        return None
    signature = types.void(levels, y, x, matrix, types.float64, offsets, *[types.int64] * 6)
    sizes = [2**level for level in range(levels.literal_value)]

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        y, x, matrix, offsets = (
            context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in (1, 2, 3, 5)
        )
        first, ahead, width, stride, low, high = arguments[6:]
        emitter, number = _Emitter(builder, stride), stride.type
        alpha = emitter.spread(arguments[4])

        def blocks(pole: Any) -> list[Any]:
            places = [builder.gep(offsets, [builder.add(pole, number(level))]) for level in range(len(sizes))]
            return [builder.mul(builder.load(place), width) for place in places]

        own, next_ones = blocks(first), blocks(ahead)
        remainder = cgutils.alloca_once_value(builder, number(0))
        with builder.if_then(builder.icmp_signed(">", low, number(0))):
            builder.store(builder.urem(low, stride), remainder)
        with cgutils.for_range_slice(builder, low, high, number(LANES)) as (column, _):
            inner, places, entries = builder.load(remainder), [], []
            after = builder.add(inner, number(LANES))
            builder.store(builder.select(builder.icmp_signed("<", after, stride), after, number(0)), remainder)
            for block, next_one, size in zip(own, next_ones, sizes, strict=True):
                outer = builder.mul(builder.sub(column, inner), number(size))
                places.append(builder.add(block, builder.add(outer, inner)))
                soon = builder.add(next_one, builder.mul(column, number(size)))
                for vector in (x, y):
                    emitter.prefetch(builder.gep(vector, [soon]), size)
                loaded = [builder.load(row, align=8) for row in emitter.rows(builder.gep(x, [places[-1]]), size)]
                entries += emitter.transposed(loaded, back=False)
            for place, size in zip(places, sizes, strict=True):
                sums = [_VECTOR([0.0] * LANES)] * size
                for j, entry in enumerate(entries):
                    for k in range(size):
                        value = builder.load(builder.gep(matrix, [_INT((size - 1 + k) * len(entries) + j)]))
                        sums[k] = emitter.fused(emitter.spread(value), entry, sums[k])
                rows = emitter.rows(builder.gep(y, [place]), size)
                totals = zip(emitter.transposed(sums, back=True), rows, strict=True)
                results = [emitter.fused(alpha, total, builder.load(row, align=8)) for total, row in totals]
                for result, row in zip(results, rows, strict=True):
                    builder.store(result, row, 8)

    return signature, emit
