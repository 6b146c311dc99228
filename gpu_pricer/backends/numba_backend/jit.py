"""Compiles generated functions with llvmlite, which takes hundredths of a second where Numba would take seconds."""

import struct
from functools import lru_cache
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from ...compiler import cache as disk
from ...compiler.shapes import Shape
from ...compiler.writer import Kind
from .cache import sources_hash
from .generator import NAME, LlvmWriter
from .simd import processor

MOST_LOADED = 512  # functions that are kept for later routes
SCRATCH = struct.Struct("2q")  # the start of a cache entry


class Function(NamedTuple):
    """`scratch` counts the working and the precise rows that it needs. Its code lasts as long as its `engine`."""

    address: int
    scratch: tuple[int, int]
    engine: Any


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=2, codemodel="jitdefault", jit=True)


def _compiled(shape: Shape, is_double: bool) -> bytes:
    writer, machine = LlvmWriter(shape, is_double), _machine()
    module = llvm.parse_assembly(str(writer.module))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return SCRATCH.pack(writer.scratch[Kind.WORKING], writer.scratch[Kind.PRECISE]) + machine.emit_object(module)


@lru_cache(MOST_LOADED)
def function(shape: Shape, is_double: bool) -> Function:
    key = repr((sources_hash(), llvmlite.__version__, llvm.get_process_triple(), processor(), is_double, shape))
    with global_compiler_lock:
        if (code := disk.load(key)) is None:
            disk.save(key, code := _compiled(shape, is_double))
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code[SCRATCH.size :]))
        engine.finalize_object()
        return Function(engine.get_function_address(NAME), SCRATCH.unpack_from(code), engine)
