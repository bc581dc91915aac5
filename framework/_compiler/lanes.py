"""A number on each of a strip of paths, held in the processor's vector registers.

Ordinary arithmetic on `Lanes` writes the instructions that do it. LLVM cuts a strip into whatever registers there are.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir

_NUMBER, _BITS, _INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)

Operand: TypeAlias = "Lanes | float"


class Writer:
    """Where the instructions go, and how many paths each takes."""

    def __init__(self, builder: ir.IRBuilder, width: int, *, fuse: bool = False) -> None:
        self.builder = builder
        self.width = width
        self.flags = ("contract",) if fuse else ()
        self.vector = ir.VectorType(_NUMBER, width)
        self.packed = ir.IntType(width)
        self.all_usual: Any = None

    def leave_unusual_numbers(self) -> None:
        """From here on, write the code for usual numbers alone, and only note whether it meets any others."""
        self.all_usual = self._room_for(self.packed)
        self.builder.store(self.packed(-1), self.all_usual)

    def met_unusual_numbers(self) -> Any:
        """Return whether it has."""
        return self.builder.icmp_unsigned("!=", self.builder.load(self.all_usual), self.packed(-1))

    def lanes(self, value: Operand) -> "Lanes":
        """Return a number that is known now, on every path."""
        if isinstance(value, Lanes):
            return value
        return Lanes(self, ir.Constant(self.vector, [float(value)] * self.width), number=value, is_sure=True)

    def spread(self, number: Any) -> "Lanes":
        """Return a number that is known when the code runs, and is not NaN, on every path."""
        nothing = ir.Constant(self.vector, ir.Undefined)
        first = self.builder.insert_element(nothing, number, _INDEX(0))
        everywhere = ir.Constant(ir.VectorType(_INDEX, self.width), None)
        return Lanes(self, self.builder.shuffle_vector(first, nothing, everywhere), is_sure=True)

    def load(self, address: Any) -> "Lanes":
        """Return the numbers at an address."""
        return Lanes(self, self.builder.load(self.builder.bitcast(address, self.vector.as_pointer()), align=8))

    def variable(self) -> Any:
        """Return the address of room for a strip. LLVM keeps it in registers if it can."""
        return self.builder.bitcast(self._room_for(self.vector), _NUMBER.as_pointer())

    def _room_for(self, kind: ir.Type) -> Any:
        here = self.builder.block
        self.builder.position_at_start(self.builder.function.entry_basic_block)
        address = self.builder.alloca(kind)
        self.builder.position_at_end(here)
        return address

    def declared(self, name: str, result: ir.Type, *arguments: ir.Type) -> Any:
        """Return one of LLVM's functions, or of the C library's."""
        module = self.builder.module
        return module.globals.get(name) or ir.Function(module, ir.FunctionType(result, arguments), name)


def _arithmetic(instruction: str) -> tuple[Any, Any]:
    """Return the methods for `x + y` and `y + x`, or those of another operator."""

    def method(self: "Lanes", other: Operand) -> "Lanes":
        writer = self.writer
        value = getattr(writer.builder, instruction)(self.value, writer.lanes(other).value, flags=writer.flags)
        return Lanes(writer, value)

    return method, lambda self, other: method(self.writer.lanes(other), self)


def _comparison(sign: str) -> Callable[["Lanes", Operand], "Marks"]:
    def method(self: "Lanes", other: Operand) -> "Marks":
        return Marks(self.writer, self.writer.builder.fcmp_ordered(sign, self.value, self.writer.lanes(other).value))

    return method


class Lanes:
    """A number on each path.

    Attributes:
        number: Its value, if that is known while the code is written.
        is_sure: Whether it is the same on all paths. Such a number is never NaN.
    """

    def __init__(self, writer: Writer, value: Any, *, number: float | None = None, is_sure: bool = False) -> None:
        self.writer = writer
        self.value = value
        self.number = number
        self.is_sure = is_sure

    __add__, __radd__ = _arithmetic("fadd")
    __sub__, __rsub__ = _arithmetic("fsub")
    __mul__, __rmul__ = _arithmetic("fmul")
    __truediv__, __rtruediv__ = _arithmetic("fdiv")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    equals = _comparison("==")

    def __neg__(self) -> "Lanes":
        return Lanes(self.writer, self.writer.builder.fneg(self.value))

    def __abs__(self) -> "Lanes":
        return self.by_processor("fabs")

    def times_plus(self, factor: Operand, term: Operand) -> "Lanes":
        """Return `self * factor + term`, in one instruction where there is one."""
        return self.by_processor("fmuladd", factor, term)

    def by_processor(self, name: str, *others: Operand) -> "Lanes":
        """Apply a function that the processor has an instruction for."""
        writer = self.writer
        values = [writer.lanes(each).value for each in (self, *others)]
        function = writer.declared(f"llvm.{name}.v{writer.width}f64", writer.vector, *[writer.vector] * len(values))
        return Lanes(writer, writer.builder.call(function, values))

    def by_library(self, name: str, *others: "Lanes") -> "Lanes":
        """Apply a function of the C library, one path at a time."""
        writer, builder = self.writer, self.writer.builder
        rooms = [writer.variable() for _ in (self, *others)]
        for room, operand in zip(rooms, (self, *others), strict=True):
            operand.store(room)
        function = writer.declared(name, _NUMBER, *[_NUMBER] * len(rooms))
        before, loop, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.branch(loop)
        builder.position_at_end(loop)
        path = builder.phi(_BITS)
        addresses = [builder.gep(room, [path]) for room in rooms]
        builder.store(builder.call(function, [builder.load(each) for each in addresses]), addresses[0])
        following = builder.add(path, _BITS(1))
        path.add_incoming(_BITS(0), before)
        path.add_incoming(following, loop)
        builder.cbranch(builder.icmp_signed("<", following, _BITS(writer.width)), loop, after)
        builder.position_at_end(after)
        return writer.load(rooms[0])

    def store(self, address: Any) -> None:
        """Write the numbers to an address."""
        builder = self.writer.builder
        builder.store(self.value, builder.bitcast(address, self.writer.vector.as_pointer()), align=8)

    @property
    def bits(self) -> "Bits":
        """The 64 bits of each number."""
        return Bits(self.writer, self.writer.builder.bitcast(self.value, ir.VectorType(_BITS, self.writer.width)))


def _on_bits(instruction: str) -> Callable[["Bits", "Bits | int"], "Bits"]:
    return lambda self, other: Bits(self.writer, getattr(self.writer.builder, instruction)(self.value, self.of(other)))


class Bits:
    """A whole number on each path."""

    def __init__(self, writer: Writer, value: Any) -> None:
        self.writer = writer
        self.value = value

    __add__, __sub__, __lshift__, __rshift__ = map(_on_bits, ("add", "sub", "shl", "ashr"))

    def of(self, other: "Bits | int") -> Any:
        return other.value if isinstance(other, Bits) else ir.Constant(self.value.type, [other] * self.writer.width)

    def from_zero_to(self, most: "Bits | int") -> "Marks":
        """Mark the paths on which it is neither negative nor above a limit."""
        return Marks(self.writer, self.writer.builder.icmp_unsigned("<=", self.value, self.of(most)))

    def as_bits_of_a_number(self) -> Lanes:
        return Lanes(self.writer, self.writer.builder.bitcast(self.value, self.writer.vector))

    def as_small_number(self) -> Lanes:
        small = self.writer.builder.trunc(self.value, ir.VectorType(_INDEX, self.writer.width))
        return Lanes(self.writer, self.writer.builder.sitofp(small, self.writer.vector))


class Marks:
    """True or false on each path."""

    def __init__(self, writer: Writer, value: Any) -> None:
        self.writer = writer
        self.value = value

    def __and__(self, other: "Marks") -> "Marks":
        return Marks(self.writer, self.writer.builder.and_(self.value, other.value))

    def choose(self, then: Operand, otherwise: Operand) -> Lanes:
        """Do what `np.where` does."""
        writer = self.writer
        return Lanes(writer, writer.builder.select(self.value, writer.lanes(then).value, writer.lanes(otherwise).value))

    def usually(self, then: Lanes, otherwise: Callable[[], Lanes]) -> Lanes:
        """Do the same, but work `otherwise` out only for a strip that needs it."""
        writer, builder = self.writer, self.writer.builder
        marks = builder.bitcast(self.value, writer.packed)
        if writer.all_usual is not None:
            builder.store(builder.and_(builder.load(writer.all_usual), marks), writer.all_usual)
            return then
        needed = builder.icmp_unsigned("!=", marks, writer.packed(-1))
        usual = builder.block
        with builder.if_then(needed, likely=False):
            mended = self.choose(then, otherwise())
            unusual = builder.block
        either = builder.phi(writer.vector)
        either.add_incoming(then.value, usual)
        either.add_incoming(mended.value, unusual)
        return Lanes(writer, either)
