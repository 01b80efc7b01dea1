"""Writes one function in LLVM's language. A real number in it is a vector, with one for each lane.

Arrays are flat, and are indexed in such vectors, so they are JAX's arrays with lanes last.
"""

import itertools
import math
import platform
import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Int

INDEX = "i64"
ATTRIBUTES = 'nounwind "min-legal-vector-width"="512"'
_ARM_WIDTH = 2  # float64s in one of its registers


def is_for_arm() -> bool:
    return platform.machine().lower() in ("arm64", "aarch64")


@dataclass(frozen=True)
class Value:
    """Arithmetic on these writes the instructions that do it."""

    code: "Code"
    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"

    def binary(self, operation: str, other: "Value | float", kind: str = "") -> "Value":
        second = self.code.number(other, self.kind)
        return self.code.write(kind or self.kind, f"{operation} {self}, {second.name}")

    def _arithmetic(self, operation: str, other: "Value | float") -> "Value":
        real = self.kind == self.code.real
        return self.binary(f"f{operation} contract" if real else operation, other)

    def __add__(self, other: "Value | float") -> "Value":
        return self._arithmetic("add", other)

    def __sub__(self, other: "Value | float") -> "Value":
        return self._arithmetic("sub", other)

    def __mul__(self, other: "Value | float") -> "Value":
        return self._arithmetic("mul", other)

    def __truediv__(self, other: "Value | float") -> "Value":
        return self._arithmetic("div", other)

    def __neg__(self) -> "Value":
        return self.code.write(self.kind, f"fneg {self}")

    def __rsub__(self, other: float) -> "Value":
        return self.code.number(other, self.kind) - self

    def __rtruediv__(self, other: float) -> "Value":
        return self.code.number(other, self.kind) / self

    __radd__ = __add__
    __rmul__ = __mul__

    def compared(self, relation: str, other: "Value | float") -> "Value":
        """`relation` is LLVM's, such as `olt` for "less than, and neither is NaN"."""
        return self.binary(f"fcmp {relation}", other, self.code.flag)

    def cast(self, how: str, kind: str) -> "Value":
        return self.code.write(kind, f"{how} {self} to {kind}")


Index = Value | int


@dataclass(frozen=True)
class Memory:
    """An array, from some entry on."""

    code: "Code"
    address: str

    def __add__(self, index: Index) -> "Memory":
        shift = (
            f"[{self.code.lanes} x double], ptr {self.address}, {self.code.number(index, INDEX)}"
        )
        return Memory(self.code, self.code.write("ptr", f"getelementptr {shift}").name)

    def __getitem__(self, index: Index) -> Value:
        real = self.code.real
        return self.code.write(real, f"load {real}, ptr {(self + index).address}, align 8")

    def __setitem__(self, index: Index, value: Value | float) -> None:
        stored = self.code.number(value, self.code.real)
        self.code.lines.append(f"store {stored}, ptr {(self + index).address}, align 8")


@dataclass(frozen=True)
class Shared(Memory):
    """An array without lanes, whose numbers serve them all."""

    def __getitem__(self, index: Index) -> Value:
        write = self.code.write
        real = self.code.real
        place = f"double, ptr {self.address}, {self.code.number(index, INDEX)}"
        number = write("double", f"load double, {write('ptr', f'getelementptr {place}')}")
        first = write(real, f"insertelement {real} poison, {number}, i32 0")
        zeros = f"<{self.code.width} x i32> zeroinitializer"
        return write(real, f"shufflevector {first}, {real} poison, {zeros}")


class Code:
    """The body of a function of `n_arrays` arrays: its inputs and then its results.

    The arrays have `lanes`, and the function works on the first `width` of them: by default all.
    """

    def __init__(self, lanes: int, n_arrays: int, width: int | None = None) -> None:
        self.lanes = lanes
        self.width = width or lanes
        self.real = f"<{self.width} x double>"
        self.whole = f"<{self.width} x i64>"
        self.flag = f"<{self.width} x i1>"
        self.arrays = [Memory(self, f"%array{i}") for i in range(n_arrays)]
        self.notes = Memory(self, f"%array{n_arrays}")  # room to work in
        self.n_notes = 1
        self.lines: list[str] = []
        self.outside: dict[str, None] = {}  # declarations and tables
        self._names = itertools.count()
        self._block = "start"

    def write(self, kind: str, instruction: str) -> Value:
        value = Value(self, kind, f"%v{next(self._names)}")
        self.lines.append(f"{value.name} = {instruction}")
        return value

    def number(self, value: Value | float, kind: str) -> Value:
        if isinstance(value, Value):
            return value
        if kind == self.real:
            return Value(self, kind, f"splat (double 0x{struct.pack('>d', value).hex()})")
        return Value(self, kind, str(value) if kind == INDEX else f"splat (i64 {value})")

    def choose(self, flag: Value, first: Value | float, second: Value | float) -> Value:
        options = ", ".join(str(self.number(option, self.real)) for option in (first, second))
        return self.write(self.real, f"select {flag}, {options}")

    def sqrt(self, value: Value) -> Value:
        function = f"{self.real} @llvm.sqrt.v{self.width}f64"
        self.outside[f"declare {function}({self.real})"] = None
        return self.write(self.real, f"call {function}({value})")

    def call(self, function: Callable[[Value], Value], value: Value) -> Value:
        """`function(value)`, written once. Short code is quick both to compile and to fetch."""
        head = f"fastcc {self.real} @{function.__name__}.of.{self.width}"
        inner = Code(self.width, 0)
        result = function(Value(inner, self.real, "%x"))
        body = "\n".join([*inner.lines, f"ret {result}"])
        self.outside[f"define internal {head}({self.real} %x) {ATTRIBUTES} {{\n{body}\n}}"] = None
        return self.write(self.real, f"call {head}({value})")

    def table(self, entries: Int[np.ndarray, "row column"]) -> Callable[[Value, int], Value]:
        """Gives the entry of a row and a column."""
        name = f"@table{next(self._names)}"
        kind = f"[{entries.size} x i32]"
        listed = ", ".join(f"i32 {entry}" for entry in entries.ravel().tolist())
        self.outside[f"{name} = private constant {kind} [{listed}]"] = None

        def entry(row: Value, column: int) -> Value:
            place = f"[{entries.shape[1]} x i32], ptr {name}, {row}"
            address = row.code.write("ptr", f"getelementptr {place}, i64 {column}")
            return row.code.write("i32", f"load i32, {address}").cast("zext", INDEX)

        return entry

    def loop(
        self, first: Index, stop: Index, body: Callable[..., Any], carried: Sequence[Value] = ()
    ) -> list[Value]:
        """`carried = body(i, *carried)` for each i in `range(first, stop)`."""
        head, turn, after = (f"b{next(self._names)}" for _ in range(3))
        before = self._block
        initial = [self.number(first, INDEX), *carried]
        self._jump(f"label %{head}", head)
        place = len(self.lines)
        count, *values = merged = [
            self.write(initial_value.kind, "phi ") for initial_value in initial
        ]
        more = count.binary("icmp slt", stop, "i1")
        self._jump(f"{more}, label %{turn}, label %{after}", turn)
        later = body(count, *values) or ()
        for i, ends in enumerate(zip(initial, [count + 1, *later], strict=True)):
            ways = f"[{ends[0].name}, %{before}], [{ends[1].name}, %{self._block}]"
            self.lines[place + i] += f"{merged[i].kind} {ways}"
        self._jump(f"label %{head}", after)
        return values

    def pause(self) -> None:
        """Ends a block of steps, since LLVM's time grows with the square of a block's length."""
        label = f"b{next(self._names)}"
        never = self.write("i1", "icmp eq ptr %array0, null")
        self._jump(f"{never}, label %end, label %{label}", label)

    def subroutine(
        self,
        arrays: Sequence[Memory],
        row: Value,
        steps: Callable[[Mapping[Memory, Memory], Value], None],
    ) -> None:
        """A block of steps as a function of its own, called for each of ARM's registers of lanes.

        LLVM's back end for ARM joins the blocks that `pause` splits. It also needs four
        instructions for each step of eight lanes, and they take over ten times as long to compile.
        `steps` is given the function's own names for the arrays and for the row.
        """
        inner = Code(self.lanes, 0, math.gcd(self.lanes, _ARM_WIDTH))
        inner.outside = self.outside
        renamed = {array: type(array)(inner, f"%array{i}") for i, array in enumerate(arrays)}
        steps(renamed, Value(inner, INDEX, "%row"))

        head = f"fastcc void @block{next(self._names)}"
        parameters = ", ".join([f"{INDEX} %row", *(f"ptr {a.address}" for a in renamed.values())])
        body = "\n".join([*inner.lines, "ret void"])
        self.outside[f"define internal {head}({parameters}) {ATTRIBUTES} {{\n{body}\n}}"] = None

        def call_for(group: Value) -> None:
            first_lane = group * inner.width
            arguments = [str(row)]
            for array in arrays:
                shift = self.number(0, INDEX) if isinstance(array, Shared) else first_lane
                start = self.write("ptr", f"getelementptr double, ptr {array.address}, {shift}")
                arguments.append(str(start))
            self.lines.append(f"call {head}({', '.join(arguments)})")

        self.loop(0, self.lanes // inner.width, call_for)

    def fill(self, array: Memory, size: int, value: float = 0.0) -> None:
        self.loop(0, size, lambda i: array.__setitem__(i, value))

    def _jump(self, targets: str, following: str) -> None:
        self.lines += [f"br {targets}", f"{following}:"]
        self._block = following
