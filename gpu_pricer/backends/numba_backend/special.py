"""Elementary and normal functions on vectors, with no library call.

Each is a polynomial that is fitted to SciPy's function when a kernel is compiled. Errors are near 1e-6 or less in
float32 and 1e-12 or less in float64.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from .simd import HAS_AVX512, INDEX, LANES, Vector, VectorType, any_lane, call, inline, lanes_of

LOG2_E = float(np.log2(np.e))
LONGEST_CHAIN = 7
DEEPEST = 8.0  # of -log2(4 p (1 - p)), for the middle formula of the quantile: all but 0.2% of the law
PIECE_DEGREE = 6
ROUNDING_DOWN = INDEX(9)  # as AVX-512 writes it, and with no exception for an inexact result
TAIL_END = {32: 6.5, 64: 8.5}  # the normal tail is taken as constant beyond this


@cache
def _fit(name: str, width: int) -> tuple[float, list[float]]:
    """The origin, and the coefficients in powers of the distance from it."""
    from scipy.special import log_ndtr, ndtr, ndtri

    recipes: dict[str, tuple[Callable[[Any], Any], float, float, tuple[int, int]]] = {
        "exp2": (np.exp2, -0.5, 0.5, (5, 11)),
        "exp2_above": (np.exp2, 0.0, 1.0, (5, 11)),
        "log2": (np.log2, 0.5**0.5, 2**0.5, (8, 14)),
        "log2_tail": (lambda z: log_ndtr(-z) * LOG2_E, 0.0, TAIL_END[width], (8, 26)),
        "log2_loss": (
            lambda z: np.log2(np.exp(-z * z / 2) / (2 * np.pi) ** 0.5 - z * ndtr(-z)),
            0.0,
            TAIL_END[width],
            (8, 26),
        ),
        "middle": (lambda depth: ndtri(0.5 + (x := np.sqrt(1 - np.exp2(-depth))) / 2) / x, 0.0, DEEPEST, (7, 16)),
        "far": (lambda root: -ndtri(np.exp2(-(root**4))), (DEEPEST + 1.9) ** 0.25, 33**0.25, (5, 10)),
    }
    function, low, high, degrees = recipes[name]
    origin = (low + high) / 2
    x = origin + (high - low) / 2 * np.polynomial.chebyshev.chebpts1(200)
    weights = None
    if name == "exp2_above":
        origin = 0.0
    if name in ("log2_tail", "log2_loss") and width == 32:  # spend the few terms and digits where the tail is large
        origin = 0.0
        weights = ndtr(-x) ** 0.5
    series = np.polynomial.Chebyshev.fit(x - origin, function(x), degrees[width == 64], w=weights)
    return origin, np.real(series.convert(kind=np.polynomial.Polynomial).coef).tolist()


@cache
def _quantile_pieces() -> list[list[float]]:
    """Of the quantile at 2^n (1.5 + x): a row for each power of x, and a column for the last five bits of n + 127."""
    from scipy.special import ndtri

    x = np.polynomial.chebyshev.chebpts1(100) / 2
    table = np.zeros((PIECE_DEGREE + 1, 32))
    for n in range(-33, -1):
        table[:, (n + 127) % 32] = np.polynomial.polynomial.polyfit(x, ndtri(2.0**n * (1.5 + x)), PIECE_DEGREE)
    return table.tolist()


class Emitter:
    """Writes the LLVM instructions of these functions for one floating type."""

    def __init__(self, builder: Any, element: Any) -> None:
        self.builder, self.element = builder, element
        self.width = 32 if isinstance(element, ir.FloatType) else 64
        self.mantissa = 23 if self.width == 32 else 52
        self.has_avx512 = self.width == 32 and HAS_AVX512  # and a vector is then one register

    def real(self, value: float) -> Any:
        return lanes_of(self.element, float(value))

    def whole(self, value: int) -> Any:
        return lanes_of(ir.IntType(self.width), value)

    def as_whole(self, x: Any) -> Any:
        return self.builder.bitcast(x, self.whole(0).type)

    def bounded(self, x: Any, symbol: str, bound: float) -> Any:
        return self.builder.select(self.builder.fcmp_ordered(symbol, x, self.real(bound)), x, self.real(bound))

    def polynomial(self, name: str, x: Any) -> Any:
        origin, coefficients = _fit(name, self.width)
        x = self.builder.fsub(x, self.real(origin)) if origin else x
        terms = [self.real(coefficient) for coefficient in coefficients]
        if len(terms) <= LONGEST_CHAIN:
            return self.horner(x, terms)
        square = self.builder.fmul(x, x)  # even and odd terms make two chains, which the processor overlaps
        return call(self.builder, "fmuladd", self.horner(square, terms[1::2]), x, self.horner(square, terms[::2]))

    def horner(self, x: Any, terms: list[Any]) -> Any:
        total = terms[-1]
        for term in terms[-2::-1]:
            total = call(self.builder, "fmuladd", total, x, term)
        return total

    def _avx512(self, name: str, first: Any, second: Any) -> Any:
        arguments = first, second, first, ir.IntType(LANES)(-1), INDEX(4)  # on all lanes, and with the usual rounding
        signature = ir.FunctionType(first.type, [each.type for each in arguments])
        name = f"llvm.x86.avx512.mask.{name}.ps.512"
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), arguments)

    def exp2_in_range(self, x: Any) -> Any:
        if self.has_avx512:  # which splits off and applies a power of 2 in one step
            return self._avx512("scalef", self.polynomial("exp2_above", self._avx512("reduce", x, ROUNDING_DOWN)), x)
        # Adding 1.5 * 2^mantissa rounds x to an integer and leaves that integer in the low bits.
        b = self.builder
        shifter = self.real(1.5 * 2.0**self.mantissa)
        shifted = b.fadd(x, shifter)
        fraction = self.polynomial("exp2", b.fsub(x, b.fsub(shifted, shifter)))
        exponent = b.shl(self.as_whole(shifted), self.whole(self.mantissa))
        return b.bitcast(b.add(self.as_whole(fraction), exponent), x.type)

    def exp2(self, x: Any) -> Any:
        """Never below 2^-80, which keeps later products clear of slow subnormal numbers."""
        return self.exp2_in_range(self.bounded(x, ">", -80))

    def split(self, x: Any) -> tuple[Any, Any]:
        """A positive number as a whole power of 2, and a fraction within a factor of sqrt(2) of 1."""
        b = self.builder
        pivot = np.array(0.5**0.5, f"float{self.width}").view(f"int{self.width}").item()
        exponent = b.ashr(b.sub(self.as_whole(x), self.whole(pivot)), self.whole(self.mantissa))
        fraction = b.bitcast(b.sub(self.as_whole(x), b.shl(exponent, self.whole(self.mantissa))), x.type)
        if self.width == 64:
            exponent = b.trunc(exponent, ir.VectorType(ir.IntType(32), LANES))
        return b.sitofp(exponent, x.type), fraction

    def log2(self, x: Any) -> Any:
        power, fraction = self.split(x)
        return self.builder.fadd(self.polynomial("log2", fraction), power)

    def ndtr(self, x: Any) -> Any:
        b = self.builder
        distance = self.bounded(call(b, "fabs", x), "<", TAIL_END[self.width])
        tail = self.exp2_in_range(self.polynomial("log2_tail", distance))
        return b.select(b.icmp_signed("<", self.as_whole(x), self.whole(0)), tail, b.fsub(self.real(1), tail))

    def psi(self, x: Any) -> Any:
        """x Phi(x) + phi(x), which is max(x, 0) plus the normal loss function of |x|."""
        distance = self.bounded(call(self.builder, "fabs", x), "<", TAIL_END[self.width])
        return self.builder.fadd(self.bounded(x, ">", 0), self.exp2_in_range(self.polynomial("log2_loss", distance)))

    def quantile(self, words: Any) -> Any:
        """The normal quantile of (word + 1/2) / 2^32."""
        b = self.builder
        nearer_end = b.sitofp(b.xor(words, b.ashr(words, lanes_of(INDEX, 31))), self.real(0).type)
        tail = call(b, "fmuladd", nearer_end, self.real(2.0**-32), self.real(2.0**-33))
        lower = self._lower_quantile_by_pieces(tail) if self.has_avx512 else self._lower_quantile(tail)
        return b.select(b.icmp_signed("<", words, lanes_of(INDEX, 0)), b.fneg(lower), lower)

    def _lower_quantile(self, tail: Any) -> Any:
        """The middle, which few vectors leave, takes the variable of Giles (2010) and so needs no square root."""
        b = self.builder
        depth = b.fsub(self.real(-2), self.log2(call(b, "fmuladd", b.fneg(tail), tail, tail)))
        middle = b.fmul(call(b, "fmuladd", tail, self.real(2), self.real(-1)), self.polynomial("middle", depth))
        value = cgutils.alloca_once_value(b, middle)
        is_far = b.fcmp_ordered(">", depth, self.real(DEEPEST))
        with b.if_then(any_lane(b, is_far), likely=False):
            root = call(b, "sqrt", call(b, "sqrt", b.fneg(self.log2(tail))))
            b.store(b.select(is_far, b.fneg(self.polynomial("far", root)), middle), value)
        return b.load(value)

    def _lower_quantile_by_pieces(self, tail: Any) -> Any:
        """With a polynomial for each power of 2. One instruction looks a coefficient up among all 32."""
        b = self.builder
        one = self.as_whole(self.real(1))
        whole = self.as_whole(self.bounded(tail, "<", float(np.nextafter(np.float32(0.5), np.float32(0)))))
        pieces = b.lshr(whole, self.whole(self.mantissa))
        fraction = b.bitcast(b.or_(b.and_(whole, self.whole(2**self.mantissa - 1)), one), tail.type)
        signature = ir.FunctionType(tail.type, [tail.type, pieces.type, tail.type])
        look_up = cgutils.get_or_insert_function(b.module, signature, "llvm.x86.avx512.vpermi2var.ps.512")
        terms = [
            b.call(look_up, [lanes_of(self.element, row[:LANES]), pieces, lanes_of(self.element, row[LANES:])])
            for row in _quantile_pieces()
        ]
        return self.horner(b.fsub(fraction, self.real(1.5)), terms)


def _lanewise(emit: Callable[[Any, Any], Any]) -> Any:
    @intrinsic
    def function(typing: Any, vector: Any) -> Any:
        return vector(vector), lambda context, builder, signature, values: emit(builder, values[0])

    return function


exp2 = _lanewise(lambda builder, x: Emitter(builder, x.type.element).exp2(x))
ndtr = _lanewise(lambda builder, x: Emitter(builder, x.type.element).ndtr(x))
psi = _lanewise(lambda builder, x: Emitter(builder, x.type.element).psi(x))
sqrt = _lanewise(lambda builder, x: call(builder, "sqrt", x))
absolute = _lanewise(lambda builder, x: call(builder, "fabs", x))
reverse_bits = _lanewise(lambda builder, x: call(builder, "bitreverse", x))


@inline
def exp(x: Vector) -> Vector:
    return exp2(x * LOG2_E)


@intrinsic
def quantile(typing: Any, array: Any, words: Any) -> Any:
    """In the element type of `array`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return Emitter(builder, context.get_value_type(array.dtype)).quantile(values[1])

    return VectorType(array.dtype)(array, words), lower
