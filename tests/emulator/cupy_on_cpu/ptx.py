"""PTX to C, one statement at a time. Whatever is not known here is an error."""

import re
from typing import NamedTuple

TYPE = re.compile(r"[busf](8|16|32|64)|pred")
STATEMENT = re.compile(
    r"""\s*(?: (?P<brace>[{}]) | \.(?:version|target|address_size|loc|file)\b[^\n]*
    | (?P<header>(?:\.(?:visible|weak|extern)\s+)*\.(?:entry|func)\b[^{;]*)(?P<end>[{;])
    | (?P<label>[\w$]+):(?!:) | (?P<plain>[^;]*); )""",
    re.X,
)
VARIABLE = re.compile(
    r"(?P<link>(?:\.(?:visible|weak|extern)\s+)*)\.(?P<space>global|const|shared|local|param)\s+"
    r"(?:\.align\s+(?P<align>\d+)\s+)?\.(?P<type>\w+)\s+(?:\.ptr\s+(?:\.\w+\s+)?\.align\s+\d+\s+)?"
    r"(?P<name>[\w$%]+)(?:\[(?P<count>\d*)\])?(?:\s*=\s*(?P<initial>.*))?",
    re.S,
)
SPECIAL = {"%laneid": "self->lane", "%warpid": "self->warp", "WARP_SZ": "32", "%lanemask_lt": "low_bits(self->lane)"}
for _axis in "xyz":
    SPECIAL |= {f"%{name}.{_axis}": f"{name}.{_axis}" for name in ("ntid", "ctaid", "nctaid")}
    SPECIAL[f"%tid.{_axis}"] = f"self->tid.{_axis}"
COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
COMPARISONS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
LOGIC = {"and": "&", "or": "|", "xor": "^"}
DIRECTED = {"rm": 1, "rp": 2, "rz": 3}
TO_WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
SPACES = {"global": "global", "const": "global", "shared": "shared", "local": "local", "param": "param"}
HINTS = {"nc", "volatile", "ca", "cg", "cs", "lu", "cv", "wb", "wt", "weak", "relaxed", "acquire", "release", "acq_rel"}
HINTS |= {"cta", "gpu", "sys", "gl", "sc", "uni", "sync", "aligned"}

# Operands {0}, {1} and {2} have the instruction's type. {f} is the suffix of C's functions, and {w} the width.
REAL = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "rcp": "1 / {0}",
    "neg": "-{0}",
    "fma": "__builtin_fma{f}({0}, {1}, {2})",
    "mad": "__builtin_fma{f}({0}, {1}, {2})",
    "abs": "__builtin_fabs{f}({0})",
    "min": "MIN({0}, {1})",
    "max": "MAX({0}, {1})",
    "copysign": "__builtin_copysign{f}({1}, {0})",
    "sqrt": "__builtin_sqrt{f}({0})",
    "rsqrt": "1 / __builtin_sqrt{f}({0})",
    "ex2": "__builtin_exp2{f}({0})",
    "lg2": "__builtin_log2{f}({0})",
    "sin": "__builtin_sin{f}({0})",
    "cos": "__builtin_cos{f}({0})",
    "tanh": "__builtin_tanh{f}({0})",
}
WHOLE = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "neg": "-{0}",
    "abs": "{0} < 0 ? -{0} : {0}",
    "div": "!{1} ? -1 : {1} < 0 && {1} == -1 ? -{0} : {0} / {1}",
    "rem": "!{1} ? -1 : {1} < 0 && {1} == -1 ? 0 : {0} % {1}",
    "min": "MIN({0}, {1})",
    "max": "MAX({0}, {1})",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "not": "{w} == 1 ? !{0} : ~{0}",
    "brev": "reverse({0}, {w})",
    "prmt": "permute({0}, {1}, {2})",
}
ATOMIC = {"add": "old + {0}", "exch": "{0}", "min": "MIN(old, {0})", "max": "MAX(old, {0})", "and": "old & {0}"}
ATOMIC |= {"or": "old | {0}", "xor": "old ^ {0}", "cas": "old == {0} ? {1} : old", "inc": "old >= {0} ? 0 : old + 1"}


class Unsupported(Exception):
    """Not a RuntimeError, so that the program under test cannot mistake it for a fault of its own."""


class Translation(NamedTuple):
    source: str
    kernels: list[str]
    waits: bool  # whether any thread waits for another
    shared: int  # bytes of static shared memory
    data: bytes  # the first contents of the module's variables
    variables: dict[str, int]  # their offsets


def c_type(kind):
    return kind.replace("b", "u")


def width(kind):
    return 1 if kind == "pred" else int(kind[1:])


def c_name(name):
    return "p_" + name.replace("%", "R").replace("$", "S")


def split(text):
    """At the commas outside brackets."""
    return [part.strip() for part in re.findall(r"(?:\{[^}]*\}|\([^)]*\)|[^,])+", text) if part.strip()]


def convert(text, source, target):
    """The same bits as another type. Between integers, they are cut or extended."""
    source, target = c_type(source), c_type(target)
    if source == target:
        return text
    if source[0] == "f":
        text = f"BITS(u{width(source)}, {source}, {text})"
    return f"BITS({target}, u{width(target)}, {text})" if target[0] == "f" else f"(({target}){text})"


def literal(text):
    return int(text[2:], 16) if text[:2].lower() in ("0f", "0d") else int(text.rstrip("U"), 0)


class Translator:
    def __init__(self):
        self.lines, self.scopes, self.kernels, self.variables, self.targets = [], [{}], [], {}, {}
        self.waits, self.shared, self.data, self.label = False, 0, bytearray(), None
        self.untallied = 0  # instructions since the last label or jump

    def run(self, ptx):
        ptx, position = re.sub(r"//[^\n]*|/\*.*?\*/", "", ptx, flags=re.S).rstrip(), 0
        while position < len(ptx):
            match = STATEMENT.match(ptx, position)
            try:
                self.lines.append(self.statement(match))
            except (KeyError, IndexError, ValueError, TypeError, AttributeError) as error:
                text = match[0] if match else ptx[position : position + 200]
                raise Unsupported(f"cannot translate the PTX {' '.join(text.split())!r}: {error!r}") from error
            position = match.end()
        self.shared = -(-self.shared // 16) * 16
        head = f'#include "machine.h"\n#define DYNAMIC_SHARED {self.shared}\nu64 variables;\nstatic pred carry;\n'
        return Translation(
            head + "\n".join(self.lines), self.kernels, self.waits, self.shared, self.data, self.variables
        )

    def statement(self, match):
        if match["brace"]:
            self.scopes.append({}) if match["brace"] == "{" else self.scopes.pop()
            return match["brace"]
        if match["header"]:
            return self.function(match["header"], match["end"] == "{")
        if match["label"]:
            self.label = match["label"]
            return f"{self.tally()}{c_name(self.label)}:;"
        text = (match["plain"] or "").strip()
        if not text or text.startswith(".pragma"):
            return ""
        if text.startswith(".branchtargets"):
            self.targets[self.label] = split(text.split(None, 1)[1])
            return ""
        if text.startswith(".reg"):
            return self.registers(*re.fullmatch(r"\.reg\s*\.(\w+)\s+(.*)", text, re.S).groups())
        return self.variable(VARIABLE.fullmatch(text)) if text[0] == "." else self.instruction(text)

    # ---- Declarations. A scope maps a name to its type and its C expression.

    def function(self, header, defined):
        pattern = r"\.(entry|func)\s*(?:\(([^)]*)\))?\s*([\w$]+)\s*(?:\(([^)]*)\))?"
        kind, results, name, listing = re.search(pattern, header).groups("")
        names = [VARIABLE.fullmatch(each)["name"] for each in split(results) + split(listing)]
        if defined:
            self.scopes.append({each: ("u64", f"(u64){c_name(each)}") for each in names})
        if kind == "entry":
            self.kernels += [name] * defined
            body = "{" + "".join(f"u8 *{c_name(each)} = arguments[{i}];" for i, each in enumerate(names))
            return f"void {c_name(name)}(const Thread *self, u8 **arguments)" + (body if defined else ";")
        signature = f"static void {c_name(name)}(const Thread *self{''.join(', u8 *' + c_name(n) for n in names)})"
        if ".extern" in header:
            return f'{signature} {{ fault("a call of the external function {name}", 0); }}'
        return signature + ("{" if defined else ";")

    def registers(self, kind, listing):
        names = []
        for entry in split(listing):
            stem, _, count = entry.rstrip(">").partition("<")
            names += [f"{stem}{i}" for i in range(int(count))] if count else [stem]
        self.scopes[-1] |= {name: (TYPE.fullmatch(kind)[0], c_name(name)) for name in names}
        return f"{c_type(kind)} {', '.join(map(c_name, names))};"

    def variable(self, match):
        name, space, item, code = match["name"], match["space"], width(match["type"]) // 8, ""
        size, align = item * int(match["count"] or 1), int(match["align"] or item)
        if space in ("local", "param"):
            address, code = f"(u64){c_name(name)}", f"u8 {c_name(name)}[{size}] __attribute__((aligned({align})));"
        elif space == "shared" and "extern" in match["link"]:
            address = "DYNAMIC_SHARED"
        elif space == "shared":
            address = -(-self.shared // align) * align
            self.shared = address + size
        else:
            self.data += bytes(-len(self.data) % align)
            self.variables[name], address = len(self.data), f"(variables + {len(self.data)})"
            values = (literal(each) % 256**item for each in split((match["initial"] or "").strip("{}")))
            self.data += b"".join(value.to_bytes(item, "little") for value in values).ljust(size, b"\0")
        self.scopes[-1][name] = "u64", f"((u64){address})"
        return code

    # ---- Operands

    def find(self, name):
        for scope in reversed(self.scopes):
            if name in scope:
                return scope[name]
        return "u32", f"((u32){SPECIAL[name]})"

    def get(self, operand, kind):
        if operand[0] == "!":
            return f"(!{self.get(operand[1:], kind)})"
        if operand[0] in "-0123456789":
            real = {"0f": "f32", "0d": "f64"}.get(operand[:2].lower())
            if kind[0] == "f":
                value = f"BITS({real}, u{width(real)}, {literal(operand)}ul)" if real else float(operand)
                return f"(({kind}){value})"
            return f"(({c_type(kind)}){literal(operand) % 2**64}ul)"
        name, _, offset = operand.partition("+")
        source, text = self.find(name.strip())
        return convert(f"({text} + {int(offset, 0)}l)" if offset else text, source, kind)

    def put(self, operand, kind, value):
        if operand == "_":
            return ""
        target, text = self.find(operand)
        return f"{text} = {convert(f'(({c_type(kind)})({value}))', kind, target)};"

    def pointer(self, operand, kind, count=1):
        space = SPACES.get(self.take(*SPACES), "generic")
        return f"{c_type(kind)} *at = at_{space}({self.get(operand[1:-1].strip(), 'u64')}, {width(kind) // 8 * count});"

    def take(self, *choices):
        """The instruction's modifier among these, if it has one. One that nothing takes is an error."""
        found = next((each for each in self.modifiers if each in choices), None)
        if found:
            self.modifiers.remove(found)
        return found

    # ---- Instructions

    def instruction(self, text):
        guard, opcode, rest = re.fullmatch(r"(?:@(\S+)\s+)?([\w.:]+)\s*(.*)", text, re.S).groups()
        name, *parts = opcode.split(".")
        kinds, operands = [part for part in parts if TYPE.fullmatch(part)], split(rest)
        self.name, self.modifiers = name, [part for part in parts if part not in kinds and part not in HINTS]
        if kinds and kinds[0] in ("f32", "f64") and name in REAL:
            code = self.real(*kinds, *operands)
        elif name in ("add", "addc", "sub", "subc", "mul", "mad", "madc"):
            code = self.arithmetic(*kinds, *operands)
        elif name in WHOLE and kinds[0][0] != "f":
            (kind,), (out, *inputs) = kinds, operands
            code = self.put(out, kind, WHOLE[name].format(*(self.get(each, kind) for each in inputs), w=width(kind)))
        else:
            code = getattr(self, f"do_{name}")(*kinds, *operands)
        if self.modifiers:
            raise ValueError(f"unknown modifiers {self.modifiers}")
        self.untallied += 1
        tally = self.tally() if name in ("bra", "brx", "ret") else ""
        return tally + (f"if ({self.get(guard, 'pred')}) {{ {code} }}" if guard else f"{{ {code} }}")

    def tally(self):
        """Count a straight run of instructions at its end, which is far cheaper than counting each."""
        count, self.untallied = self.untallied, 0
        return f"tally.instructions += {count};" if count else ""

    def finish(self, formula, inputs, kind, flushes):
        """The formula under the instruction's rounding, flushing and saturation."""
        mode = DIRECTED.get(self.take("rn", *DIRECTED))
        inputs = [f"PIN({each})" if mode else each for each in inputs]
        value = f"({kind})({formula.format(*inputs, f='f' * (kind == 'f32'))})"
        value = f"ROUNDED({mode}, {value})" if mode else value
        value = f"flush({value})" if flushes and kind == "f32" else value
        return f"SATURATE({value})" if self.take("sat") else value

    def real(self, kind, out, *inputs):
        flushes, rough, inputs = self.take("ftz"), self.take("approx", "full"), [self.get(x, kind) for x in inputs]
        if flushes and kind == "f32" and self.name not in ("add", "sub", "mul", "fma"):  # those flush only results
            inputs = [f"flush({each})" for each in inputs]
        value = self.finish(REAL[self.name], inputs, kind, flushes)
        if rough and flushes and kind == "f64":  # these give only the upper word
            value = f"BITS(f64, u64, BITS(u64, f64, {value}) >> 32 << 32)"
        return self.put(out, kind, value)

    def arithmetic(self, kind, out, *inputs):
        if kind[0] == "f":
            raise ValueError(kind)
        bits, part, name = width(kind), self.take("lo", "hi", "wide"), self.name[:3]
        wide, a, b = f"{kind[0]}{2 * bits}", self.get(inputs[0], kind), self.get(inputs[1], kind)
        if name in ("mul", "mad"):
            a = {"lo": f"(u64){a} * {b}", "hi": f"({wide}){a} * {b} >> {bits}", "wide": f"({wide}){a} * {b}"}[part]
            kind = wide if part == "wide" else kind
            b = self.get(inputs[2], kind) if name == "mad" else "0"
        sign, unsigned = "-" if name == "sub" else "+", f"(u{width(kind)})"
        value = f"{unsigned}({a}) {sign} {unsigned}{b}" + f" {sign} carry" * self.name.endswith("c")
        if self.take("cc"):
            return f"u128 total = (u128){value}; carry = total >> {bits} & 1;" + self.put(out, kind, "total")
        return self.put(out, kind, value)

    def do_shl(self, kind, out, a, count):
        a, count = self.get(a, kind), self.get(count, "u32")
        return self.put(out, kind, f"{count} >= {width(kind)} ? 0 : {a} << {count}")

    def do_shr(self, kind, out, a, count):
        a, count, bits = self.get(a, kind), self.get(count, "u32"), width(kind)
        return self.put(out, kind, f"{count} >= {bits} ? {a} >> {bits - 1} >> 1 : {a} >> {count}")

    def do_shf(self, kind, out, *inputs):
        low, high, count = (self.get(each, kind) for each in inputs)
        count = {"wrap": f"({count} & 31)", "clamp": f"MIN({count}, 32u)"}[self.take("wrap", "clamp")]
        shift = {"l": f"<< {count} >> 32", "r": f">> {count}"}[self.take("l", "r")]
        return self.put(out, kind, f"((u64){high} << 32 | {low}) {shift}")

    def do_popc(self, kind, out, a):
        return self.put(out, "u32", f"__builtin_popcountl({self.get(a, kind)})")

    def do_clz(self, kind, out, a):
        a = self.get(a, kind)
        return self.put(out, "u32", f"({a} ? __builtin_clzl({a}) : 64) - {64 - width(kind)}")

    def do_bfind(self, kind, out, a):
        a = self.get(a, kind)
        a = f"({a} < 0 ? ~{a} : {a})"
        top = f"(63 - __builtin_clzl({a}))"
        return self.put(out, "u32", f"!{a} ? -1 : " + (f"{width(kind) - 1} - {top}" if self.take("shiftamt") else top))

    def do_bfe(self, kind, out, a, start, length):
        field = f"{self.get(start, 'u32')}, {self.get(length, 'u32')}"
        return self.put(out, kind, f"extract({self.get(a, kind)}, {field}, {width(kind)}, {int(kind[0] == 's')})")

    def do_bfi(self, kind, out, a, b, start, length):
        field = f"{self.get(start, 'u32')}, {self.get(length, 'u32')}"
        return self.put(out, kind, f"insert({self.get(a, kind)}, {self.get(b, kind)}, {field})")

    def do_setp(self, kind, out, a, b, other=None):
        a, b = self.get(a, kind), self.get(b, kind)
        if self.take("ftz"):
            a, b = f"flush({a})", f"flush({b})"
        name, unordered = self.modifiers.pop(0), f"__builtin_isunordered({a}, {b})"
        if name in ("nan", "num"):
            value = "!" * (name == "num") + unordered
        else:
            value = f"{a} {COMPARISONS[name.removesuffix('u')]} {b}"
            value += f" || {unordered}" if name[-1] == "u" else f" && !{unordered}" * (kind[0] + name == "fne")
        tail = f" {LOGIC[self.take(*LOGIC)]} {self.get(other, 'pred')}" if other else ""
        results = (self.put(each.strip(), "pred", "!" * i + "holds" + tail) for i, each in enumerate(out.split("|")))
        return f"pred holds = {value};" + "".join(results)

    def do_testp(self, kind, out, a):
        test = {"finite": "__builtin_isfinite", "infinite": "__builtin_isinf", "notanumber": "__builtin_isnan"}
        return self.put(out, "pred", f"{test[self.take(*test)]}({self.get(a, kind)})")

    def do_selp(self, kind, out, a, b, choice):
        return self.put(out, kind, f"{self.get(choice, 'pred')} ? {self.get(a, kind)} : {self.get(b, kind)}")

    def do_mov(self, kind, out, a):
        if "{" not in out + a:
            return self.put(out, kind, self.get(a, kind))
        parts = split((out if out[0] == "{" else a)[1:-1])
        bits = width(kind) // len(parts)
        if a[0] == "{":
            pieces = (f"(u64){self.get(part, f'u{bits}')} << {i * bits}" for i, part in enumerate(parts))
            return self.put(out, kind, " | ".join(pieces))
        return "".join(self.put(part, f"u{bits}", f"{self.get(a, kind)} >> {i * bits}") for i, part in enumerate(parts))

    def do_cvt(self, target, source, out, a):
        a, flushes, whole = self.get(a, source), self.take("ftz"), self.take(*TO_WHOLE)
        a = f"flush({a})" if flushes and source == "f32" else a
        a = f"__builtin_{TO_WHOLE[whole]}({a})" if whole else a
        if target[0] == "f":
            return self.put(out, target, self.finish("{0}", [a], target, flushes))
        if source[0] != "f":
            return self.put(out, target, a)
        bits, signed = width(target), target[0] == "s"
        low, high = -(2 ** (bits - 1)) * signed, 2 ** (bits - signed)
        nan = 2 ** (bits - 1) if source == "f64" or bits == 64 else 0
        value = f"x != x ? {nan}ul : x <= {low}.0 ? {low % 2**64}ul : x >= {high}.0 ? {high - 1}ul : ({target})x"
        self.take("sat")
        return f"f64 x = {a};" + self.put(out, target, value)

    def do_cvta(self, kind, out, a):
        sign, space = "-" if self.take("to") else "+", self.take("global", "const", "shared", "local")
        return self.put(out, kind, self.get(a, kind) + f" {sign} SHARED" * (space == "shared"))

    def do_ld(self, kind, out, address):
        outs, _ = split(out.strip("{}")), self.take("v2", "v4")
        return self.pointer(address, kind, len(outs)) + "".join(
            self.put(x, kind, f"at[{i}]") for i, x in enumerate(outs)
        )

    do_ldu = do_ld

    def do_st(self, kind, address, a):
        values, _ = [self.get(each, kind) for each in split(a.strip("{}"))], self.take("v2", "v4")
        return self.pointer(address, kind, len(values)) + "".join(f"at[{i}] = {x};" for i, x in enumerate(values))

    def do_atom(self, kind, out, address, *inputs):
        value = ATOMIC[self.take(*ATOMIC)].format(*(self.get(each, kind) for each in inputs))
        return f"{self.pointer(address, kind)} {c_type(kind)} old = *at; *at = {value};" + self.put(out, kind, "old")

    def do_red(self, kind, *operands):
        return self.do_atom(kind, "_", *operands)

    def do_bra(self, label):
        return f"goto {c_name(label)};"

    def do_brx(self, index, table):
        self.take("idx")
        cases = "".join(f"case {i}: goto {c_name(label)};" for i, label in enumerate(self.targets[table]))
        return f"switch ({self.get(index, 'u32')}) {{ {cases} }}"

    def do_call(self, *operands):
        (name,) = (each for each in operands if each[0] != "(")
        names = [name for each in operands if each[0] == "(" for name in split(each[1:-1])]
        return f"{c_name(name)}(self{''.join(', ' + c_name(each) for each in names)});"

    def do_ret(self):
        return "return;"

    def do_trap(self):
        return 'fault("trap", 0);'

    def do_membar(self):
        return ""

    do_fence = do_membar

    def do_bar(self, *operands):
        self.waits = True
        if self.take("warp"):
            return f"meet({self.get(*operands, 'u32')}, 0);"
        if self.take("red"):
            kind, out, _, vote = operands
            test = {"popc": "barrier({})", "or": "barrier({}) > 0", "and": "!barrier(!{})"}
            return self.put(out, kind, test[self.take(*test)].format(self.get(vote, "pred")))
        return {("0",): "barrier(0);"}[operands]

    do_barrier = do_bar

    def meeting(self, mask, value):
        self.waits = True
        return f"const Meeting *m = meet({self.get(mask, 'u32')}, {value});"

    def do_shfl(self, kind, out, a, b, c, mask):
        source = {"up": "lane - b", "down": "lane + b", "bfly": "lane ^ b", "idx": "(lane & fixed) | (b & ~fixed)"}
        mode, (out, _, flag) = self.take(*source), out.partition("|")
        return (
            f"s32 lane = self->lane, b = {self.get(b, 'u32')} & 31, c = {self.get(c, 'u32')}, fixed = c >> 8 & 31;"
            f"s32 limit = (lane & fixed) | (c & 31 & ~fixed), from = {source[mode]};"
            f"pred inside = from {'>=' if mode == 'up' else '<='} limit; {self.meeting(mask, self.get(a, kind))}"
            + self.put(out.strip(), kind, "m->values[inside ? from : lane]")
            + self.put(flag.strip() or "_", "pred", "inside")
        )

    def do_vote(self, kind, out, a, mask):
        test = {"ballot": "ballot(m)", "any": "ballot(m) != 0", "all": "ballot(m) == m->mask"}
        return self.meeting(mask, self.get(a, "pred")) + self.put(out, kind, test[self.take(*test)])

    def do_redux(self, kind, out, a, mask):
        step = ATOMIC[self.take(*ATOMIC)].format(f"({c_type(kind)})m->values[__builtin_ctz(rest)]")
        return (
            f"{self.meeting(mask, self.get(a, kind))} {c_type(kind)} old = m->values[__builtin_ctz(m->mask)];"
            f"for (u32 rest = m->mask; (rest &= rest - 1);) old = {step};" + self.put(out, kind, "old")
        )

    def do_activemask(self, kind, out):
        return self.put(out, kind, "live_lanes()")


def translate(ptx):
    return Translator().run(ptx)
