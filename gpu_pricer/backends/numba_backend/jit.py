"""Compiles generated functions with llvmlite, which takes hundredths of a second where Numba would take seconds."""

import struct
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock

from ...compiler import cache as disk
from ...compiler.shapes import Shape
from ...compiler.writer import Kind
from .cache import sources_hash
from .gaussian_loop import GaussianLoop
from .generator import LlvmWriter
from .simd import FUNCTION_NAME, processor

MOST_LOADED = 512  # functions that are kept for later routes
SCRATCH = struct.Struct("2q")  # the start of a cache entry


class Function(NamedTuple):
    """`scratch` counts the working and the precise rows that it needs. Its code lasts as long as its `engine`."""

    address: int
    scratch: tuple[int, int]
    engine: Any


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=2, codemodel="jitdefault", jit=True)


def optimised(module: ir.Module) -> llvm.ModuleRef:
    parsed = llvm.parse_assembly(str(module))
    machine = target_machine()
    parsed.triple = machine.triple
    parsed.data_layout = str(machine.target_data)
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.run(parsed, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return parsed


def _object_code(module: ir.Module) -> bytes:
    return target_machine().emit_object(optimised(module))


def _loaded(identity: Hashable, compile_it: Callable[[], bytes]) -> Function:
    """From the disk cache if it is there. The `identity` is all that the code depends on, besides the installation."""
    key = repr((sources_hash(), llvmlite.__version__, llvm.get_process_triple(), processor(), identity))
    with global_compiler_lock:
        if (code := disk.load(key)) is None:
            disk.save(key, code := compile_it())
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code[SCRATCH.size :]))
        engine.finalize_object()
        return Function(engine.get_function_address(FUNCTION_NAME), SCRATCH.unpack_from(code), engine)


@lru_cache(MOST_LOADED)
def function(shape: Shape, is_double: bool) -> Function:
    def compile_it() -> bytes:
        writer = LlvmWriter(shape, is_double)
        return SCRATCH.pack(writer.scratch[Kind.WORKING], writer.scratch[Kind.PRECISE]) + _object_code(writer.module)

    return _loaded((shape, is_double), compile_it)


_GAUSSIAN_LOOPS: dict[tuple[int, int, bool], Function] = {}


def gaussian_loop(dimension: int, columns: int, is_double: bool) -> int:
    """Its address, which holds for good: threads that load it at once all get the one copy that is kept."""
    case = dimension, columns, is_double
    if case not in _GAUSSIAN_LOOPS:
        loaded = _loaded(case, lambda: SCRATCH.pack(0, 0) + _object_code(GaussianLoop(*case).module))
        _GAUSSIAN_LOOPS.setdefault(case, loaded)
    return _GAUSSIAN_LOOPS[case].address
