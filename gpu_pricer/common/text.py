"""Text files, in the encodings and with the line ends that people save them in."""

import codecs
import os
import re
import sys
from contextlib import nullcontext

from ..errors import InputError
from . import checks

# Spaces that do not break, the minus sign, and the full-width forms that East Asian keyboards type.
LOOK_ALIKES = dict.fromkeys([0xA0, 0x2007, 0x202F, 0x3000], 0x20) | {0x2212: 0x2D}
LOOK_ALIKES |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
GUESSED = "cp1252"  # for bytes that are not Unicode


def read_text(path: str | os.PathLike[str], kind: str) -> tuple[str, str]:
    """The text, and the encoding that it was read in. "-" is standard input."""
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            size = 0 if path == "-" else os.fstat(file.fileno()).st_size  # 0 for a pipe
            data = b"" if size > checks.MAX_FILE_BYTES else file.read((size or checks.MAX_FILE_BYTES) + 1)
    except OSError as error:
        raise InputError(f"cannot read the {kind} {os.fspath(path)}: {error.strerror}") from error
    if max(size, len(data)) > checks.MAX_FILE_BYTES:
        raise InputError(
            f"{os.fspath(path)}: the file's size is past the limit of {checks.MAX_FILE_BYTES // 2**20} MiB"
        )
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    elif encoding == "utf-8" and data.decode(errors="replace").encode() != data:
        encoding = GUESSED
    if encoding == GUESSED:  # Latin-1 fills its gaps, so that every byte of another code page survives a round trip
        text = codecs.charmap_decode(data, "strict", _BYTES)[0]
    else:
        text = data.decode(encoding, errors="replace")
    return re.sub("\r{1,2}\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a\0")), encoding


def encoded(text: str, encoding: str) -> bytes:
    """In an encoding that `read_text` gave."""
    if encoding != GUESSED:
        return text.encode(encoding)
    return codecs.charmap_encode(text, "replace", codecs.charmap_build(_BYTES))[0]


_BYTES = "".join(bytes([code]).decode(GUESSED, "ignore") or chr(code) for code in range(256))
