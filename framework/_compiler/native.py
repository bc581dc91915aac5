"""Writing a function in LLVM's instructions, and turning it into machine code for this processor.

The code is made in the process that runs it, so workers on other processors each get their own. Numba's variables
`NUMBA_CPU_NAME` and `NUMBA_CPU_FEATURES` name another processor, such as "haswell" or "generic".
"""

import contextlib
import ctypes
import functools
import os
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import numpy as np
from llvmlite import binding, ir

from framework._compiler.lanes import Lanes, Writer

WHOLE = ir.IntType(64)
NUMBERS = ir.DoubleType().as_pointer()
WHOLES = WHOLE.as_pointer()

_one_at_a_time = threading.Lock()


def compiled_once(write: Callable[..., "MachineCode"]) -> Callable[..., "MachineCode"]:
    """Keep the code that a function makes for some arguments. A thread that wants the same meanwhile waits for it."""
    remembered, lock = functools.lru_cache(maxsize=256)(write), threading.Lock()

    def code_for(*arguments: Hashable, **options: Hashable) -> MachineCode:
        with lock:
            return remembered(*arguments, **options)

    return code_for


def _processor() -> tuple[str, str]:
    """Return the name of the processor, and its features."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # Some systems do not tell.
        features = ""
    return binding.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", features)


class Function:
    """A function that is being written. It returns nothing, and works on `width` paths at once.

    Args:
        arguments: The type of each, by name: `WHOLE`, or `NUMBERS` or `WHOLES` for an array.
        fuse: Whether a product and a sum may become one instruction, which rounds once where NumPy rounds twice.
    """

    def __init__(self, arguments: Mapping[str, ir.Type], *, width: int, fuse: bool = False) -> None:
        self._types = dict(arguments)
        self._module = ir.Module()
        function = ir.Function(self._module, ir.FunctionType(ir.VoidType(), arguments.values()), "run")
        function.attributes.add("nounwind")
        function.attributes.alignstack = 64  # Registers that spill across two lines of the cache cost a third more.
        self.given: dict[str, Any] = dict(zip(arguments, function.args, strict=True))
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.writer = Writer(self.builder, width, fuse=fuse)

    def place(self, *factors_and_terms: Any) -> Any:
        """Return a sum of whole numbers. A pair among them stands for its product."""
        total = None
        for term in factors_and_terms:
            if isinstance(term, tuple):
                term = self.builder.mul(*map(self.place, term))
            elif isinstance(term, int):
                term = WHOLE(term)
            total = term if total is None else self.builder.add(total, term)
        return total

    def address(self, array: Any, *place: Any) -> Any:
        """Return the address of an entry of an array, which is an argument's name or another address."""
        return self.builder.gep(self.given[array] if isinstance(array, str) else array, [self.place(*place)])

    def entry(self, array: Any, *place: Any) -> Any:
        """Return one entry of an array."""
        return self.builder.load(self.address(array, *place))

    def add_to(self, address: Any, lanes: Lanes) -> None:
        """Add to the numbers at an address."""
        (self.writer.load(address) + lanes).store(address)

    @contextlib.contextmanager
    def loop(self, start: Any, stop: Any) -> Iterator[Any]:
        """Write a loop over whole numbers, and yield its counter."""
        builder = self.builder
        start, stop = self.place(start), self.place(stop)
        before = builder.block
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        counter = builder.phi(WHOLE)
        counter.add_incoming(start, before)
        builder.cbranch(builder.icmp_signed("<", counter, stop), body, after)
        builder.position_at_end(body)
        yield counter
        counter.add_incoming(builder.add(counter, WHOLE(1)), builder.block)
        builder.branch(test)
        builder.position_at_end(after)

    def cases(self, choice: Any, numbers: list[int]) -> Iterator[int]:
        """Write a jump to one of some cases. The caller writes each as its number is yielded."""
        builder = self.builder
        never, after = builder.append_basic_block(), builder.append_basic_block()
        switch = builder.switch(choice, never)
        for number in numbers:
            block = builder.append_basic_block()
            switch.add_case(WHOLE(number), block)
            builder.position_at_end(block)
            yield number
            builder.branch(after)
        builder.position_at_end(never)
        builder.unreachable()
        builder.position_at_end(after)

    def call(self, name: str, write: Callable[[Writer, Any], None], address: Any, *, width: int) -> None:
        """Write a call of a function of an address. The function itself is written when it is first called."""
        if name not in self._module.globals:
            function = ir.Function(self._module, ir.FunctionType(ir.VoidType(), [NUMBERS]), name)
            function.linkage = "internal"
            function.attributes.add("noinline")
            builder = ir.IRBuilder(function.append_basic_block())
            write(Writer(builder, width), function.args[0])
            builder.ret_void()
        self.builder.call(self._module.globals[name], [address])

    def finished(self) -> "MachineCode":
        """Compile it."""
        self.builder.ret_void()
        with _one_at_a_time:
            return MachineCode(str(self._module), self._types)


class MachineCode:
    """A compiled function. It takes its arguments by name, and runs without the interpreter's lock."""

    def __init__(self, text: str, types: Mapping[str, ir.Type]) -> None:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        name, features = _processor()
        target = binding.Target.from_triple(binding.get_process_triple())
        machine = target.create_target_machine(cpu=name, features=features, opt=2, jit=True)
        module = binding.parse_assembly(text)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        passes = binding.create_new_module_pass_manager()  # LLVM's usual passes take longer, and gain nothing here.
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, binding.create_pass_builder(machine, binding.create_pipeline_tuning_options()))
        self._engine = binding.create_mcjit_compiler(module, machine)  # It owns the code.
        self._engine.finalize_object()
        self._types = types
        signature = ctypes.CFUNCTYPE(None, *(ctypes.c_int64 if t == WHOLE else ctypes.c_void_p for t in types.values()))
        self._call = signature(self._engine.get_function_address("run"))

    def __call__(self, **arguments: Any) -> None:
        self._call(*(_as_argument(name, arguments[name], kind) for name, kind in self._types.items()))


def _as_argument(name: str, value: Any, kind: ir.Type) -> int:
    if kind is WHOLE:
        return int(value)
    if value.dtype != (np.float64 if kind is NUMBERS else np.int64) or not value.flags.c_contiguous:
        raise TypeError(f"{name} is not laid out as the compiled loop expects")
    return int(value.ctypes.data)
