"""The disk cache of generated machine code. Any trouble with it costs a compilation and nothing more.

An entry is one file, whose name is a hash of all that its code depends on, and which starts with a checksum of that
name and the code. The entries that were used least lately go once the folder passes its size.
"""

import contextlib
import hashlib
import os
from pathlib import Path

MOST_BYTES = 2**28
SUFFIX = ".code"
WRITES_BETWEEN_SWEEPS = 64  # of one process, which also sweeps at its first
_writes = 0


def folder() -> Path:
    if given := os.environ.get("GPU_PRICER_CACHE_DIR"):
        return Path(given)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "gpu-pricer")


def _file(key: str) -> Path:
    return folder() / (hashlib.sha256(key.encode()).hexdigest()[:40] + SUFFIX)


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def load(key: str) -> bytes | None:
    with contextlib.suppress(OSError, RuntimeError):  # the latter is for an account with no home
        content = _file(key).read_bytes()
        if _checksum(key, content[32:]) == content[:32]:
            with contextlib.suppress(OSError):
                os.utime(_file(key))
            return content[32:]
    return None


def save(key: str, code: bytes) -> None:
    global _writes
    with contextlib.suppress(OSError, RuntimeError):
        folder().mkdir(0o700, parents=True, exist_ok=True)
        draft = _file(key).with_suffix(f".{os.urandom(8).hex()}{SUFFIX}")
        try:
            draft.write_bytes(_checksum(key, code) + code)
            draft.replace(_file(key))
        finally:
            draft.unlink(missing_ok=True)
        if _writes % WRITES_BETWEEN_SWEEPS == 0:
            _sweep()
        _writes += 1


def _sweep() -> None:
    entries = []
    for file in folder().glob(f"*{SUFFIX}"):
        with contextlib.suppress(OSError):  # another process may be sweeping too
            entries.append((file.stat().st_mtime_ns, file.stat().st_size, file))
    total = 0
    for _, size, file in sorted(entries, reverse=True):
        total += size
        if total > MOST_BYTES:
            file.unlink(missing_ok=True)
