"""Elementary functions for generated code. Unlike those of `special`, they treat every argument as NumPy does."""

import math
from typing import Any

from llvmlite import ir

from .simd import INDEX, LANES, any_lane, call
from .special import Emitter

# By the width of the floating type.
EXP_TERMS, LOG_TERMS = {32: 8, 64: 14}, {32: 5, 64: 11}
EXP_RANGE = {32: (-87.0, 88.3), 64: (-708.0, 709.4)}  # beyond it, 0 and infinity
LEAST_NORMAL = {32: 2.0**-126, 64: 2.0**-1022}
LOG_2_HEAD = 0.693359375  # so short that its product with any exponent is exact
LOG_2_TAIL = -2.1219444005469057e-4


class Elementary(Emitter):
    def _fused(self, a: Any, b: Any, c: Any) -> Any:
        return call(self.builder, "fmuladd", a, b, c)

    def _unless(self, x: Any, symbol: str, bound: float, instead: float, value: Any) -> Any:
        b = self.builder
        return b.select(b.fcmp_ordered(symbol, x, self.real(bound)), self.real(instead), value)

    def exp(self, x: Any) -> Any:
        """As 2^n e^r for the nearest whole n, by Taylor's series in r. It is exactly 1 at 0."""
        b = self.builder
        shifter = self.real(1.5 * 2.0**self.mantissa)
        low, high = EXP_RANGE[self.width]
        shifted = self._fused(x, self.real(1 / math.log(2)), shifter)
        n = b.fsub(shifted, shifter)
        r = self._fused(n, self.real(-LOG_2_TAIL), self._fused(n, self.real(-LOG_2_HEAD), x))
        series = self.horner(r, [self.real(1 / math.factorial(k)) for k in range(EXP_TERMS[self.width])])
        exponent = b.shl(self.as_whole(shifted), self.whole(self.mantissa))
        power = b.bitcast(b.add(exponent, self.as_whole(self.real(1))), x.type)
        return self._unless(x, "<", low, 0, self._unless(x, ">", high, math.inf, b.fmul(series, power)))

    def log(self, x: Any) -> Any:
        """As n log 2 + 2 artanh((f - 1) / (f + 1)), for the fraction f near 1. It is exactly 0 at 1."""
        b = self.builder
        n, fraction = self.split(x)
        s = b.fdiv(b.fsub(fraction, self.real(1)), b.fadd(fraction, self.real(1)))
        series = self.horner(b.fmul(s, s), [self.real(2 / (2 * k + 1)) for k in range(LOG_TERMS[self.width])])
        value = self._fused(n, self.real(math.log(2)), b.fmul(s, series))
        value = b.select(b.fcmp_unordered(">=", x, self.real(math.inf)), x, value)
        return self._unless(x, "<", 0, math.nan, self._unless(x, "<", LEAST_NORMAL[self.width], -math.inf, value))

    def log1p(self, x: Any) -> Any:
        """The logarithm of the rounded sum, corrected for that rounding."""
        b = self.builder
        rounded = b.fadd(x, self.real(1))
        lost = b.fdiv(b.fsub(x, b.fsub(rounded, self.real(1))), rounded)
        return b.fadd(self.log(rounded), b.select(b.fcmp_ordered("ord", lost, lost), lost, self.real(0)))

    def power(self, x: Any, y: Any) -> Any:
        """In float32, positive bases take the logarithm. Others are left to the C library, as is float64."""
        if self.width == 64:
            return self.by_library("pow", x, y)
        b = self.builder
        quick = self.exp(b.fmul(y, self.log(x)))
        start = b.block
        is_unusual = b.or_(b.fcmp_unordered("<=", x, self.real(0)), b.fcmp_unordered("uno", quick, quick))
        with b.if_then(any_lane(b, is_unusual), likely=False):
            exact = b.select(is_unusual, self.by_library("pow", x, y), quick)
            slow = b.block
        value = b.phi(x.type)
        value.add_incoming(quick, start)
        value.add_incoming(exact, slow)
        return value

    def by_library(self, name: str, *args: Any) -> Any:
        """One lane after another, in a loop."""
        b = self.builder
        name = name + "f" * (self.width == 32)
        signature = ir.FunctionType(self.element, [self.element] * len(args))
        function = b.module.globals.get(name) or ir.Function(b.module, signature, name)
        before = b.block
        body = b.append_basic_block()
        after = b.append_basic_block()
        b.branch(body)
        b.position_at_end(body)
        lane, so_far = b.phi(INDEX), b.phi(args[0].type)
        values = b.insert_element(so_far, b.call(function, [b.extract_element(arg, lane) for arg in args]), lane)
        following = b.add(lane, INDEX(1))
        for variable, first, later in ((lane, INDEX(0), following), (so_far, args[0], values)):
            variable.add_incoming(first, before)
            variable.add_incoming(later, body)
        b.cbranch(b.icmp_signed("<", following, INDEX(LANES)), body, after)
        b.position_at_end(after)
        return values
