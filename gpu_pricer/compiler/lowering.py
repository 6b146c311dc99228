"""A shape as loops and operations on single numbers.

A short vector is a list of its entries, which stay in registers. A long one is computed in a loop, where it is needed,
and goes through the path's scratch memory only if it is needed twice. So the code does not grow with the assets.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

from ..programs.operations import COMPARISONS, LOGICAL, REDUCTIONS
from .shapes import ANY_LENGTH, Instruction, Shape
from .writer import Kind, Rows, Scalar, Writer

MOST_LISTED = 10  # entries of a vector that gets no loop
DEEPEST = 16  # operations that one loop may chain, which bounds the recursion here
ROWS_AT_ONCE = 8  # of a large matrix; their sums are independent chains, which the processor overlaps
FOLDS = {"sum": "add", "mean": "add", "prod": "multiply", "min": "minimum", "max": "maximum"}
FOLDS |= {"any": "logical_or", "all": "logical_and"}
Index = int | Scalar


@dataclass(frozen=True)
class Looped:
    """A vector whose `entry` writes the code of any one entry. That takes `depth` operations: 0 for a plain load."""

    size: Index
    entry: Callable[[Index], Scalar]
    depth: int = 0
    table: tuple[int, int] | None = None  # and its first entry there, if it is shared


Vector = list[Scalar] | Looped  # a single number is a list of one


def _kind(is_precise: bool) -> Kind:
    return Kind.PRECISE if is_precise else Kind.WORKING


def _size(vector: Vector) -> Index:
    return len(vector) if isinstance(vector, list) else vector.size


def _is_short(size: Index) -> bool:
    return isinstance(size, int) and 0 <= size <= MOST_LISTED


def _remembering(entry: Callable[[Index], Scalar]) -> Callable[[Index], Scalar]:
    """So that an entry is computed once in a loop, however many operations there read it."""
    known: dict[int, tuple[Index, Scalar]] = {}

    def remembered(index: Index) -> Scalar:
        if isinstance(index, int):
            return entry(index)
        if id(index) not in known:
            known[id(index)] = index, entry(index)
        return known[id(index)][1]

    return remembered


class Lowering:
    """Writes a shape as it is made. `scratch` then counts the rows that it needs of each floating kind."""

    def __init__(self, shape: Shape, writer: Writer) -> None:
        self._shape, self._out = shape, writer
        self.scratch = {Kind.WORKING: 0, Kind.PRECISE: 0}
        uses = Counter(arg for each in shape.instructions for arg in each.args)
        uses.update(number for _, number in shape.stores)
        values: list[Vector] = []
        for number, each in enumerate(shape.instructions):
            value = self._instruction(each, [values[arg] for arg in each.args])
            is_reused = isinstance(value, Looped) and (uses[number] > 1 or value.depth > DEEPEST)
            values.append(self._kept(value, each) if is_reused and each.size != ANY_LENGTH else value)
        # A slot may be read by one formula and set by another, so all are computed before any is set.
        results = [self._detached(values[number], shape.instructions[number]) for _, number in shape.stores]
        for (slot, _), result in zip(shape.stores, results, strict=True):
            size, is_precise = shape.slots[slot]
            self._copy(result, size or 1, Rows(slot, _kind(is_precise)))

    # Single numbers.

    def _index(self, index: Index) -> Scalar:
        return self._out.literal(index, Kind.INDEX) if isinstance(index, int) else index

    def _at(self, start: Index, index: Index, stride: Index = 1) -> Index:
        if isinstance(start, int) and isinstance(index, int) and isinstance(stride, int):
            return start + index * stride
        if not (isinstance(stride, int) and stride == 1):
            index = self._out.apply("multiply", self._index(index), self._index(stride))
        if isinstance(start, int) and start == 0:
            return index
        return self._out.apply("add", self._index(start), self._index(index))

    def _as(self, value: Scalar, kind: Kind) -> Scalar:
        if value.kind == kind:
            return value
        if kind == Kind.TRUTH:
            return self._out.apply("not_equal", value, self._out.literal(0, value.kind))
        return self._out.convert(value, kind)

    def _elementwise(self, each: Instruction, *args: Scalar) -> Scalar:
        op = each.op
        kind = _kind(each.is_precise)
        if op in ("number", "precise", "working"):
            return self._as(args[0], kind)
        kinds = [Kind.TRUTH if op in LOGICAL or (each.is_boolean and op not in COMPARISONS) else kind] * len(args)
        if op == "where":
            kinds[0] = Kind.TRUTH
        derived: dict[str, Callable[..., Scalar]] = {
            "sign": self._sign,
            "remainder": self._remainder,
            "floor_divide": self._floor_divide,
        }
        return derived.get(op, partial(self._out.apply, op))(*map(self._as, args, kinds))

    def _sign(self, x: Scalar) -> Scalar:
        apply = self._out.apply
        zero, one, minus_one = (self._out.literal(each, x.kind) for each in (0, 1, -1))
        return apply("where", apply("less", zero, x), one, apply("where", apply("less", x, zero), minus_one, x))

    def _have_opposite_signs(self, first: Scalar, second: Scalar) -> Scalar:
        apply = self._out.apply
        return apply("less", apply("multiply", first, self._sign(second)), self._out.literal(0, first.kind))

    def _remainder(self, x: Scalar, divisor: Scalar) -> Scalar:
        """With the divisor's sign, as in Python."""
        apply = self._out.apply
        rest = self._out.apply("fmod", x, divisor)
        return apply("where", self._have_opposite_signs(rest, divisor), apply("add", rest, divisor), rest)

    def _floor_divide(self, x: Scalar, divisor: Scalar) -> Scalar:
        apply = self._out.apply
        rest = self._out.apply("fmod", x, divisor)
        towards_zero = apply("rint", apply("divide", apply("subtract", x, rest), divisor))
        floor = apply("subtract", towards_zero, self._as(self._have_opposite_signs(rest, divisor), x.kind))
        return apply("where", self._as(divisor, Kind.TRUTH), floor, apply("divide", x, divisor))

    # Vectors.

    def _listed(self, vector: Vector) -> list[Scalar]:
        if isinstance(vector, list):
            return vector
        assert isinstance(vector.size, int)
        return [vector.entry(index) for index in range(vector.size)]

    def _in_memory(self, rows: Rows, size: int) -> Looped:
        return Looped(size, lambda index: self._out.read(rows, self._index(index)))

    def _allocate(self, size: int, kind: Kind) -> Rows:
        self.scratch[kind] += size
        return Rows(None, kind, self.scratch[kind] - size)

    def _copy(self, vector: Vector, size: int, rows: Rows, start: int = 0) -> None:
        """A single number goes into every entry."""

        def put(index: Index, value: Scalar) -> None:
            self._out.write(rows, self._index(self._at(start, index)), self._as(value, rows.kind))

        if _is_short(size) or (isinstance(vector, list) and len(vector) == size):
            for place in range(size):
                put(place, self._entry(vector, place))
            return
        with self._out.loop(self._index(size)) as index:
            put(index, self._entry(vector, index))

    def _stored(self, vector: Vector, kind: Kind) -> tuple[Rows, int]:
        size = _size(vector)
        assert isinstance(size, int)
        rows = self._allocate(size, kind)
        self._copy(vector, size, rows)
        return rows, size

    def _kept(self, vector: Vector, each: Instruction) -> Vector:
        """With entries that cost a load at most."""
        if isinstance(vector, list) or not vector.depth:
            return vector
        return self._in_memory(*self._stored(vector, _kind(each.is_precise)))

    def _detached(self, vector: Vector, each: Instruction) -> Vector:
        if isinstance(vector, list) or vector.table:
            return vector
        return self._in_memory(*self._stored(vector, _kind(each.is_precise)))

    def _for_loops(self, vector: Vector, each: Instruction) -> Vector:
        """A list has no entry for an index that is not yet known, so it goes into memory."""
        if isinstance(vector, Looped) or len(vector) == 1:
            return vector
        return self._in_memory(*self._stored(vector, _kind(each.is_precise)))

    def _entry(self, vector: Vector, index: Index) -> Scalar:
        if isinstance(vector, Looped):
            return vector.entry(index)
        return vector[index if isinstance(index, int) and len(vector) > 1 else 0]

    def _mapped(self, function: Callable[..., Scalar], args: Sequence[Vector], each: Instruction) -> Vector:
        """The function of each entry of some vectors."""
        own = [arg for arg in args if isinstance(arg, Looped) and not arg.table]
        is_listed = _is_short(each.size) or any(isinstance(arg, list) and len(arg) > 1 for arg in args)
        if is_listed and not own:
            return [function(*(self._entry(arg, place) for arg in args)) for place in range(each.size or 1)]
        args = [self._for_loops(arg, each) for arg in args]
        looped = [arg for arg in args if isinstance(arg, Looped)]
        entry = _remembering(lambda index: function(*(self._entry(arg, index) for arg in args)))
        size = next((arg.size for arg in looped if not isinstance(arg.size, int)), each.size)
        return Looped(size, entry, 1 + max((arg.depth for arg in looped), default=0))

    def _fold(
        self, step: Callable[..., list[Scalar]], start: list[Scalar], vectors: Sequence[Vector], each: Instruction
    ) -> list[Scalar]:
        """`step` takes the running values, an index and the vectors' entries there, and returns new running values."""
        size = _size(vectors[0])
        out = self._out
        is_listed = _is_short(size) or any(isinstance(vector, list) for vector in vectors)
        if is_listed and all(isinstance(vector, list) or vector.table for vector in vectors):
            assert isinstance(size, int)
            for place in range(size):
                start = step(start, place, *(self._entry(vector, place) for vector in vectors))
            return start
        vectors = [self._for_loops(vector, each) for vector in vectors]
        variables = list(map(out.variable, start))
        with out.loop(self._index(size)) as index:
            found = step(list(map(out.get, variables)), index, *(self._entry(vector, index) for vector in vectors))
            for variable, value in zip(variables, found, strict=True):
                out.set(variable, value)
        return list(map(out.get, variables))

    # Instructions.

    def _instruction(self, each: Instruction, args: list[Vector]) -> Vector:
        if each.op in REDUCTIONS:
            return self._reduction(each, args[0])
        if lower := getattr(self, f"_lower_{each.op}", None):
            return lower(each, *args)
        return self._mapped(partial(self._elementwise, each), args, each)

    def _lower_slot(self, each: Instruction) -> Vector:
        assert isinstance(each.data, int)
        vector = self._in_memory(Rows(each.data, _kind(each.is_precise)), each.size or 1)
        return self._listed(vector) if _is_short(each.size) else vector

    def _lower_shared(self, each: Instruction) -> Vector:
        assert isinstance(each.data, tuple)
        table, first = each.data
        size = self._out.length(table) if each.size == ANY_LENGTH else each.size or 1
        return Looped(size, partial(self._shared_entry, table, first, bool(each.size)), table=(table, first))

    def _shared_entry(self, table: int, first: int, is_vector: bool, index: Index) -> Scalar:
        return self._out.shared(table, self._index(self._at(first, index) if is_vector else first))

    def _lower_take(self, each: Instruction, vector: Vector) -> Vector:
        places: Any = each.data if each.size else (each.data,)
        stride = places[1] - places[0] if len(places) > 1 else 1
        is_even = all(place == places[0] + number * stride for number, place in enumerate(places))
        if isinstance(vector, Looped) and is_even and not _is_short(each.size):
            return Looped(each.size, lambda index: vector.entry(self._at(places[0], index, stride)), vector.depth)
        return [self._entry(vector, place) for place in places]

    def _lower_stack(self, each: Instruction, *parts: Vector) -> Vector:
        if len(set(each.args)) == 1 and _size(parts[0]) == 1 and not _is_short(each.size):
            value = self._entry(parts[0], 0)
            return Looped(each.size, lambda _: value)
        kind = Kind.TRUTH if each.is_boolean else _kind(each.is_precise)
        if all(isinstance(part, list) or _is_short(part.size) for part in parts):
            return [self._as(value, kind) for part in parts for value in self._listed(part)]
        rows = self._allocate(each.size, _kind(each.is_precise))
        start = 0
        for part in parts:
            size = _size(part)
            assert isinstance(size, int)
            self._copy(part, size, rows, start)
            start += size
        return self._in_memory(rows, each.size)

    def _reduction(self, each: Instruction, vector: Vector) -> Vector:
        op = FOLDS[each.op]
        kind = Kind.TRUTH if each.is_boolean else _kind(each.is_precise)

        def fold(found: Scalar, value: Scalar) -> Scalar:
            return self._out.apply(op, self._as(found, kind), self._as(value, kind))

        if isinstance(vector, list):
            result = reduce(fold, vector)
        else:
            neutral = {"add": 0, "logical_or": 0, "minimum": float("inf"), "maximum": -float("inf")}.get(op, 1)
            start = [self._out.literal(neutral, kind)]
            (result,) = self._fold(lambda found, _, value: [fold(found[0], value)], start, [vector], each)
        if each.op == "mean":
            result = self._out.apply("divide", result, self._as(self._index(_size(vector)), kind))
        return [result]

    def _sums(self, each: Instruction, matrix: Vector, vector: Vector, rows: Sequence[Index]) -> list[Scalar]:
        """Those rows of the matrix times the vector."""
        kind = _kind(each.is_precise)
        apply = self._out.apply
        starts = [self._at(0, row, _size(vector)) for row in rows]

        def step(sums: list[Scalar], column: Index, value: Scalar) -> list[Scalar]:
            value = self._as(value, kind)
            weights = (self._as(self._entry(matrix, self._at(start, column)), kind) for start in starts)
            terms = [apply("multiply", weight, value) for weight in weights]
            return terms if isinstance(column, int) and not column else list(map(partial(apply, "add"), sums, terms))

        return self._fold(step, [self._out.literal(0, kind)] * len(rows), [vector], each)

    def _lower_dot(self, each: Instruction, vector: Vector, weights: Vector) -> Vector:
        return self._sums(each, weights, vector, [0])

    def _lower_product(self, each: Instruction, matrix: Vector, vector: Vector) -> Vector:
        if not (_is_short(each.size) and isinstance(vector, list)):
            matrix = self._for_loops(matrix, each)
        if _is_short(each.size):
            return self._sums(each, matrix, vector, range(each.size))
        vector = self._kept(vector, each)
        size = each.size
        if size != ANY_LENGTH and not isinstance(vector, list) and not _is_short(vector.size):
            return self._large_product(each, matrix, vector)
        count: Index = size
        if size == ANY_LENGTH:
            count = self._out.apply("floor_divide", self._index(_size(matrix)), self._index(_size(vector)))
        return Looped(count, _remembering(lambda row: self._sums(each, matrix, vector, [row])[0]), 1)

    def _large_product(self, each: Instruction, matrix: Vector, vector: Vector) -> Vector:
        result = self._allocate(each.size, _kind(each.is_precise))
        whole, rest = divmod(each.size, ROWS_AT_ONCE)

        def fill(rows: Sequence[Index]) -> None:
            for row, value in zip(rows, self._sums(each, matrix, vector, rows), strict=True):
                self._out.write(result, self._index(row), value)

        with self._out.loop(self._index(whole)) as group:
            fill([self._at(offset, group, ROWS_AT_ONCE) for offset in range(ROWS_AT_ONCE)])
        if rest:
            fill(range(each.size - rest, each.size))
        return self._in_memory(result, each.size)

    def _exchanged(self, low: Scalar, high: Scalar) -> tuple[Scalar, Scalar]:
        """In rising order, with NaN last."""
        apply = self._out.apply
        swaps = apply("logical_or", apply("less", high, low), apply("not_equal", low, low))
        return apply("where", swaps, high, low), apply("where", swaps, low, high)

    def _lower_sort(self, each: Instruction, vector: Vector) -> Vector:
        """By insertion. Paths run in step, so every entry passes all earlier ones."""
        kind = _kind(each.is_precise)
        out = self._out
        if _is_short(each.size):
            values = [self._as(value, kind) for value in self._listed(vector)]
            for end in range(1, len(values)):
                for place in range(end):
                    values[place], values[end] = self._exchanged(values[place], values[end])
            return values
        rows, size = self._stored(vector, kind)
        with out.loop(self._index(size - 1)) as turn:
            last = self._index(self._at(1, turn))
            carried = out.variable(out.read(rows, last))
            with out.loop(last) as index:
                low, high = self._exchanged(out.read(rows, index), out.get(carried))
                out.write(rows, index, low)
                out.set(carried, high)
            out.write(rows, last, out.get(carried))
        return self._in_memory(rows, size)

    def _lower_interp(self, each: Instruction, vector: Vector, *segments: Vector) -> Vector:
        apply = self._out.apply
        knots, heights, _ = segments

        def interpolated(x: Scalar) -> Scalar:
            count = _size(knots)
            assert isinstance(count, int)
            x = apply("maximum", apply("minimum", x, self._entry(knots, count - 1)), self._entry(knots, 0))

            def step(found: list[Scalar], _: Index, knot: Scalar, height: Scalar, slope: Scalar) -> list[Scalar]:
                line = apply("add", height, apply("multiply", slope, apply("subtract", x, knot)))
                return [apply("where", apply("less", x, knot), found[0], line)]

            return self._fold(step, [self._entry(heights, 0)], segments, each)[0]

        return self._mapped(interpolated, [vector], each)

    def _lower_pick(self, each: Instruction, vector: Vector, places: Vector) -> Vector:
        out = self._out
        kind = _kind(each.is_precise)
        vector = self._kept(vector, each)

        def looked_up(table: int, first: int, place: Scalar) -> Scalar:
            zero = out.literal(0, place.kind)
            last = self._as(self._index(self._at(-1, _size(vector))), place.kind)
            place = out.apply("where", out.apply("less", zero, place), place, zero)  # which also takes NaN to 0
            place = out.apply("where", out.apply("less", place, last), place, last)
            return out.shared(table, out.apply("add", place, out.literal(first, place.kind)) if first else place)

        def chosen(place: Scalar) -> Scalar:
            def step(found: list[Scalar], index: Index, value: Scalar) -> list[Scalar]:
                is_reached = out.apply("less_equal", self._as(self._index(index), place.kind), place)
                return [out.apply("where", is_reached, self._as(value, kind), found[0])]

            return self._fold(step, [self._as(self._entry(vector, 0), kind)], [vector], each)[0]

        is_shared = isinstance(vector, Looped) and vector.table
        return self._mapped(partial(looked_up, *is_shared) if is_shared else chosen, [places], each)

    def _lower_leaders(self, each: Instruction, scores: Vector) -> Vector:
        out = self._out
        kind = _kind(each.is_precise)
        count = each.size

        def step(found: list[Scalar], index: Index, score: Scalar) -> list[Scalar]:
            best, owners = found[:count], found[count:]
            moving = score
            owner = self._as(self._index(index), kind)
            for rank in range(min(count, index + 1) if isinstance(index, int) else count):  # what it passes moves down
                swap = partial(out.apply, "where", out.apply("less", best[rank], score))
                best[rank], moving = swap(moving, best[rank]), swap(best[rank], moving)
                owners[rank], owner = swap(owner, owners[rank]), swap(owners[rank], owner)
            return best + owners

        start = [out.literal(-float("inf"), kind)] * count + [out.literal(0, kind)] * count
        return self._fold(step, start, [scores], each)[count:]

    def _lower_polynomial(self, each: Instruction, coefficients: Vector, degree: Vector, variables: Vector) -> Vector:
        assert isinstance(degree, Looped) and degree.table
        out = self._out
        kind = _kind(each.is_precise)
        values = [self._as(value, kind) for value in self._listed(variables)]
        place = out.variable(self._index(0))

        def horner(variable: int, highest: Scalar) -> Scalar:
            if variable == len(values):
                index = out.get(place)
                out.set(place, self._index(self._at(1, index)))
                return self._entry(coefficients, index)
            total = out.variable(out.literal(0, kind))
            with out.loop(self._index(self._at(1, highest))) as others:
                inner = horner(variable + 1, others)
                out.set(total, out.apply("add", out.apply("multiply", out.get(total), values[variable]), inner))
            return out.get(total)

        return [horner(0, out.shared_index(degree.table[0], self._index(degree.table[1])))]

    def _lower_chance_of_any(self, each: Instruction, scores: Vector, slopes: Vector, points: Vector) -> Vector:
        out = self._out
        kind = _kind(each.is_precise)
        events = [self._kept(vector, each) for vector in (scores, slopes)]

        def chance(point: Scalar) -> Scalar:
            def step(found: list[Scalar], _: Index, score: Scalar, slope: Scalar) -> list[Scalar]:
                shift = out.apply("multiply", self._as(slope, kind), point)
                own = out.apply("normal_cdf", out.apply("subtract", self._as(score, kind), shift))
                rest = out.apply("subtract", out.literal(1, kind), found[0])
                return [out.apply("add", found[0], out.apply("multiply", rest, own))]

            return self._fold(step, [out.literal(0, kind)], events, each)[0]

        return self._mapped(chance, [points], each)
