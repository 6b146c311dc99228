"""A quick look at TOML or JSON text before it is parsed. Some shapes cost a parser far more than their size."""

import re

import numpy as np

from ..errors import InputError

MAX_DEPTH = 8  # of brackets, and of the parts of a dotted key
MAX_WORD = 1000  # characters of a key, a number or a text
MAX_PARTS = 100_000  # keys, and again lists and tables

# Each alternative always ends, at the end of its line or of the text if need be, so the scan is linear.
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+(?:"{3,5})?'
    r"|'''(?:[^']++|'(?!''))*+(?:'{3,5})?"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_LONG_WORD = re.compile(rf"(?<![^\s,=:\[\]{{}}])[^\s,=:\[\]{{}}]{{{MAX_WORD + 1}}}")
_SCRIPT_KEY = re.compile(r"""(?i)\bdo["']?\s*[=:]\s*$""")  # whose text has limits of its own
_DEEP_KEY = re.compile(rf"(?:\.[^.,=:\[\]{{}}\n]*+){{{MAX_DEPTH}}}")


def check_text(text: str) -> None:
    """Raise an InputError if the text is past a limit on nesting or length."""

    def refusal(where: str, position: int, fault: str) -> InputError:
        return InputError(f"line {where.count(chr(10), 0, position) + 1}: {fault}")

    def blanked(match: re.Match[str]) -> str:
        if match[0].startswith("#"):
            return ""
        if len(match[0]) > MAX_WORD and not _SCRIPT_KEY.search(text[max(match.start() - 40, 0) : match.start()]):
            raise refusal(text, match.start(), f"a text is longer than the limit of {MAX_WORD:,} characters")
        return "_" + "\n" * match[0].count("\n")

    skeleton = _TEXT_OR_COMMENT.sub(blanked, text)
    if found := _DEEP_KEY.search(skeleton):
        raise refusal(skeleton, found.start(), f"a key is nested too deeply; the limit is {MAX_DEPTH} levels")
    if found := _LONG_WORD.search(skeleton):
        raise refusal(skeleton, found.start(), f"a key or a number is longer than the limit of {MAX_WORD:,} characters")
    codes = np.frombuffer(skeleton.encode("ascii", "replace"), np.uint8)
    opens = (codes == ord("[")) | (codes == ord("{"))
    brackets = np.flatnonzero(opens | (codes == ord("]")) | (codes == ord("}")))[: 2 * MAX_PARTS + MAX_DEPTH + 2]
    if (too_deep := np.cumsum(np.where(opens[brackets], 1, -1)) > MAX_DEPTH).any():
        raise refusal(
            skeleton, brackets[too_deep.argmax()], f"lists are nested too deeply; the limit is {MAX_DEPTH} levels"
        )
    if max(int(opens.sum()), skeleton.count("=") + skeleton.count(":")) > MAX_PARTS:
        raise InputError(f"there are more keys or lists than the limit of {MAX_PARTS:,}")
