"""Reads the arrays of an .npz file without trusting the sizes that it claims."""

import math
import os
import zipfile
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

MOST_UNPACKED = 100  # times the file's size
LARGEST = 1e35  # a larger number would overflow in float32


def read_arrays(file: BinaryIO) -> dict[str, np.ndarray]:
    """Arrays of bytes or of finite floats. Anything wrong with the file raises a ValueError."""
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED * os.fstat(file.fileno()).st_size:
                raise ValueError(f"it unpacks to over {MOST_UNPACKED} times its size")
            return {entry.filename.removesuffix(".npy"): _array(archive, entry) for entry in archive.infolist()}
    except MemoryError:
        raise
    except Exception as error:  # a damaged byte can make zipfile, its decompressors or NumPy raise nearly anything
        raise ValueError(str(error)[:200] or type(error).__name__) from error


def _array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(entry) as member:
        read_header = npy.read_array_header_1_0 if npy.read_magic(member) == (1, 0) else npy.read_array_header_2_0
        shape, by_columns, dtype = read_header(member)
        if dtype.name not in ("uint8", "float32", "float64"):
            raise ValueError(f"{entry.filename} holds {dtype.name}, not numbers")
        if (size := entry.file_size - member.tell()) != math.prod(shape) * dtype.itemsize:
            raise ValueError(f"{entry.filename} claims the shape {shape}, but has {size:,} bytes")
        array = np.frombuffer(member.read(), dtype).reshape(shape, order="F" if by_columns else "C")
    if not (np.abs(array) < LARGEST).all():
        raise ValueError(f"{entry.filename} holds NaN or infinity, or a number near it")
    return array
