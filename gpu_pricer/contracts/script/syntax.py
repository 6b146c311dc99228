"""The text of one event as a tree, in which every construct is one that scripts have."""

import ast
import difflib
import textwrap
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

from ...common import checks
from ...errors import InputError

MOST_CHARACTERS = 20_000  # of one event
MOST_NESTING = 100  # an elif, and each further term of a sum, count as a level

ACTIONS = {"pay": 1, "stop": 0, "exercise": 1, "redeem": 1}  # with their numbers of arguments
FUNCTIONS = ("min", "max", "sum", "mean", "sorted", "abs", "exp", "log", "sqrt")
ARITHMETIC = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
ARITHMETIC |= {ast.FloorDiv: "floor_divide", ast.Mod: "remainder"}
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)
_FREE = (ast.If, ast.Pass, ast.IfExp, ast.BoolOp, ast.Name, ast.List, ast.Subscript, ast.Slice)
_LOOPS = (ast.For, ast.While, ast.ListComp, ast.GeneratorExp, ast.SetComp, ast.DictComp)
_WHAT_THERE_IS = "a script has assignments, if, arithmetic, comparisons and a few functions"


def nearest(name: str, known: Iterable[str]) -> str:
    """A suggestion to end a message with, if any name is close."""
    by_lower_case = {each.lower(): each for each in known}
    close = difflib.get_close_matches(name.lower()[:100], by_lower_case, n=1)
    return f"; did you mean {checks.show(by_lower_case[close[0]])}?" if close else ""


@dataclass(frozen=True, eq=False)
class Source:
    """`event` names it in messages. `lines` are as the user wrote them, and `body` is of the text less its `indent`."""

    event: str
    lines: list[str]
    indent: int
    body: list[ast.stmt]

    def place(self, node: ast.AST) -> str:
        number, offset = getattr(node, "lineno", 1), getattr(node, "col_offset", 0)
        before = (
            self.lines[number - 1][self.indent :].encode()[:offset].decode(errors="ignore")
        )  # an offset is in bytes
        return f"{self.event}, line {number}, column {self.indent + len(before) + 1}"

    def error(self, node: ast.AST, fault: str) -> InputError:
        return InputError(f"{self.place(node)}: {fault}")

    @property
    def steps(self) -> int:
        return sum(isinstance(node, ast.stmt | ast.expr) for statement in self.body for node in ast.walk(statement))

    def calls(self, action: str) -> list[ast.Call]:
        calls = (node for statement in self.body for node in ast.walk(statement) if isinstance(node, ast.Call))
        return [call for call in calls if called(call) == action]

    def understood(self) -> str:
        return "\n".join(map(ast.unparse, self.body))


def called(call: ast.Call) -> str:
    return call.func.id if isinstance(call.func, ast.Name) else ""


def parsed(event: str, text: str) -> Source:
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"{event} has {len(text):,} characters, past the limit of {MOST_CHARACTERS:,}")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n")
    dedented = textwrap.dedent(text)
    indent = next((len(a) - len(b) for a, b in zip(lines, dedented.split("\n"), strict=False) if b), 0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            source = Source(event, lines, indent, ast.parse(dedented).body)
    except SyntaxError as error:
        place = f"{event}, line {error.lineno or 1}, column {indent + (error.offset or 1)}"
        raise InputError(f"{place}: {error.msg[:200]}") from None
    except (RecursionError, MemoryError):
        raise InputError(f"{event} is nested too deeply; the limit is {MOST_NESTING} levels") from None
    except ValueError:
        raise InputError(f"{event} holds a character that is not text") from None
    if not source.body:
        raise InputError(f"{event} does nothing; give it a line such as pay(100)")
    pending: list[tuple[ast.AST, ast.AST | None, int]] = [(each, None, 1) for each in reversed(source.body)]
    while pending:
        node, parent, depth = pending.pop()
        if depth > MOST_NESTING:
            raise source.error(node, f"this is nested too deeply; the limit is {MOST_NESTING} levels")
        if fault := _fault(node, parent):
            raise source.error(node, fault)
        children = [each for each in ast.iter_child_nodes(node) if isinstance(each, ast.stmt | ast.expr)]
        pending += [(each, node, depth + 1) for each in reversed(children)]
    return source


def _fault(node: ast.AST, parent: ast.AST | None) -> str | None:
    match node:
        case ast.Assign(targets=targets) if not all(map(_can_be_set, targets)):
            return "only a name, or one entry of a list, can be set"
        case ast.AugAssign(target=target) if not _can_be_set(target):
            return "only a name, or one entry of a list, can be set"
        case ast.BinOp(op=op) | ast.AugAssign(op=op) if type(op) not in ARITHMETIC:
            return "this operator is not part of a script; write **, and, or, in place of ^, &, |"
        case ast.UnaryOp(op=ast.Invert()):
            return "write not in place of ~"
        case ast.Compare(ops=ops) if not all(isinstance(op, _COMPARISONS) for op in ops):
            return "compare with <, <=, >, >=, == or !="
        case ast.Expr(value=value) if not isinstance(value, ast.Call) or called(value) in FUNCTIONS:
            return "this value is not used; set a name to it with =, or pay it"
        case ast.Call():
            return _fault_of_a_call(node, parent)
        case ast.Constant(value=str()) if not (isinstance(parent, ast.Subscript) and parent.slice is node):
            return 'text can only name an asset, as in S["ABC"]'
        case ast.Constant(value=value) if not isinstance(value, int | float | str):
            return f"{checks.show(value)} is not a number"
        case ast.Constant(value=int() | float() as value) if not abs(value) < 1e300:
            return "this number is too large"
        case ast.Tuple():
            return "a comma here is not understood; write lists in brackets, and decimals with a point"
        case ast.Assign() | ast.AugAssign() | ast.BinOp() | ast.UnaryOp() | ast.Compare() | ast.Expr() | ast.Constant():
            return None
    if isinstance(node, _LOOPS):
        return "a script has no loops; arithmetic on lists is by entry, and an event repeats on its dates"
    return None if isinstance(node, _FREE) else f"this is not part of a script; {_WHAT_THERE_IS}"


def _can_be_set(target: ast.expr) -> bool:
    return isinstance(target.value if isinstance(target, ast.Subscript) else target, ast.Name)


def _fault_of_a_call(call: ast.Call, parent: ast.AST | None) -> str | None:
    name = called(call)
    count = len(call.args)
    if name not in (*ACTIONS, *FUNCTIONS):
        written = name or getattr(call.func, "attr", "")
        known = nearest(written, (*ACTIONS, *FUNCTIONS)) or f"; there are {', '.join((*FUNCTIONS, *ACTIONS))}"
        return f"the function {checks.show(name)} is unknown{known}" if name else f"this cannot be called{known}"
    if name in ACTIONS and not isinstance(parent, ast.Expr):
        return f"{name} gives no value, so it must stand on a line of its own"
    if call.keywords:
        return f"{name} takes no named arguments"
    if count != ACTIONS.get(name, 1) and not (name in ("min", "max") and count):
        wanted = "no argument" if name == "stop" else "one argument"
        return f"{name} takes {wanted}, not {count}" + "; put several numbers in brackets" * (name in FUNCTIONS[2:5])
    return None
