"""Formulas of single numbers, and their derivatives. What is known to be zero is never computed."""

from collections.abc import Hashable, Iterable, Iterator, Sequence

Node = int
"""A formula's number in its `Formulas`. Its arguments have lower numbers."""

LEAVES = ("constant", "input")
_FLAT = ("less", "at_most", "equal", "held", *LEAVES)  # these have no derivative


class Unsuited(Exception):
    """This cannot be written as machine code, or is too long to be worth it."""


class Formulas:
    """At most `limit` formulas, each stored once. A comparison has the value 1 or 0."""

    def __init__(self, limit: int) -> None:
        self.steps: list[tuple] = []  # an operation's name, and then its arguments
        self._numbers: dict[tuple, Node] = {}
        self._limit = limit
        self.zero = self.constant(0.0)
        self.one = self.constant(1.0)

    def step(self, *step: Hashable) -> Node:
        node = self._numbers.get(step)
        if node is None:
            node = len(self.steps)
            if node >= self._limit:
                raise Unsuited("too many steps")
            self._numbers[step] = node
            self.steps.append(step)
        return node

    def constant(self, value: float) -> Node:
        return self.step("constant", (float(value) + 0.0).hex())

    def input(self, name: Hashable) -> Node:
        return self.step("input", name)

    def add(self, a: Node, b: Node) -> Node:
        return b if a == self.zero else a if b == self.zero else self.step("add", a, b)

    def subtract(self, a: Node, b: Node) -> Node:
        return self.add(a, self.negative(b))

    def negative(self, a: Node) -> Node:
        name, *arguments = self.steps[a]
        if name == "constant":
            return self.constant(-float.fromhex(arguments[0]))
        return arguments[0] if name == "negative" else self.step("negative", a)

    def multiply(self, a: Node, b: Node) -> Node:
        if self.zero in (a, b):
            return self.zero
        for factor, other in ((a, b), (b, a)):
            if factor == self.one:
                return other
            if (
                self.steps[factor][0] == "negative"
            ):  # signs move outwards, so more products are alike
                return self.negative(self.multiply(self.steps[factor][1], other))
        return self._numbers.get(("multiply", b, a)) or self.step("multiply", a, b)

    def divide(self, a: Node, b: Node) -> Node:
        return self.multiply(a, self.step("reciprocal", b))

    def choose(self, condition: Node, a: Node, b: Node) -> Node:
        if condition in (self.zero, self.one) or a == b:
            return b if condition == self.zero else a
        return self.step("choose", condition, a, b)

    def dot(self, first: Iterable[Node], second: Iterable[Node]) -> Node:
        total = self.zero
        for a, b in zip(first, second, strict=True):
            total = self.add(total, self.multiply(a, b))
        return total

    def needed(self, node: Node, known: set[Node]) -> Iterator[Node]:
        """What it is made of, arguments first, but for the `known`, to which they are added."""
        stack = [(node, False)]
        while stack:
            top, ready = stack.pop()
            if top in known:
                continue
            name, *arguments = self.steps[top]
            if ready or name in LEAVES:
                known.add(top)
                yield top
            else:
                stack += [(top, True), *((argument, False) for argument in reversed(arguments))]

    def gradient(self, node: Node, inputs: Sequence[Node]) -> list[Node]:
        """By the chain rule, from the result back to the inputs."""
        varies = set(inputs)
        order = []
        for earlier in self.needed(node, set()):
            name, *arguments = self.steps[earlier]
            if name not in _FLAT and not varies.isdisjoint(arguments):
                varies.add(earlier)
                order.append(earlier)
        slopes = {node: self.one}
        for earlier in reversed(order):
            slope = slopes.get(earlier, self.zero)
            if slope != self.zero:
                for place, argument in enumerate(self.steps[earlier][1:]):
                    if argument in varies:
                        part = self._chained(earlier, place, slope)
                        slopes[argument] = self.add(slopes.get(argument, self.zero), part)
        return [slopes.get(earlier, self.zero) for earlier in inputs]

    def _chained(self, node: Node, place: int, slope: Node) -> Node:
        """`slope` times the derivative of a step in its argument at `place`."""
        name, *arguments = self.steps[node]
        first = arguments[0]
        match name:
            case "add":
                return slope
            case "negative":
                return self.negative(slope)
            case "multiply":
                return self.multiply(slope, arguments[1 - place])
            case "reciprocal":
                return self.negative(self.multiply(self.multiply(slope, node), node))
            case "choose":
                return self.choose(first, *(slope if place == i else self.zero for i in (1, 2)))
            case "exp":
                return self.multiply(slope, node)
            case "expm1":
                return self.multiply(slope, self.add(node, self.one))
            case "log":
                return self.divide(slope, first)
            case "log1p":
                return self.divide(slope, self.add(first, self.one))
            case "logistic":
                return self.multiply(slope, self.multiply(node, self.subtract(self.one, node)))
            case "sqrt":
                return self.divide(slope, self.add(node, node))
        raise NotImplementedError(name)
