"""From the optimiser's unconstrained vector to a model's named parameters.

Which parameters are fixed, tied or bounded is held in arrays, so models that differ in these
share a compiled program.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .arrays import AnyArray
from .model import Values
from .priors import Prior


@dataclass(frozen=True)
class Free:
    """A parameter to estimate. Entries with one name are one parameter.

    `support` is where the parameter is defined, and sets its transform: none, log or logit.
    `limits`, inside the support, is where the search stops. A fit that ends there has failed,
    unless `ordinary` says so of that limit, the lower or the upper. An ordinary limit is a sound
    model, such as a variance of zero: the parameter is held there and the fit stands, if
    the likelihood has flattened out. At a limit that the user `imposed`, it need not have.
    `informed_by` marks the observations without which it cannot be estimated (None: any).
    `pivot = (name, c)` makes the optimiser move `transform(self) + c * other` in its place, which
    takes out the correlation between an intercept and a slope.
    `other_starts` are all tried as well, for a likelihood that is known to have several optima.
    A `linear` one has no transform, so that Newton's search can reach the ends of its `limits`.
    """

    name: str
    start: float
    support: tuple[float, float] = (0.0, math.inf)
    limits: tuple[float, float] | None = None
    informed_by: Bool[np.ndarray, "channel year"] | None = field(default=None, compare=False)
    pivot: tuple[str, float] | None = None
    other_starts: tuple[float, ...] = ()
    prior: Prior | None = None
    ordinary: tuple[bool, bool] = (False, False)
    imposed: tuple[bool, bool] = (False, False)
    linear: bool = False

    def unconstrain(self, value: float) -> float:
        low, high = self.support
        if self.linear:
            return value
        if value <= low or value >= high:
            return -math.inf if value <= low else math.inf
        above = math.log(value - low) if math.isfinite(low) else 0.0
        below = math.log(high - value) if math.isfinite(high) else 0.0
        return above - below if math.isfinite(low) or math.isfinite(high) else value

    def constrain(self, value: float) -> float:
        low, high = self.support
        if self.linear:
            low, high = self.limits or self.support
            return float(min(max(value, low), high))
        with np.errstate(over="ignore"):
            if math.isfinite(low) and math.isfinite(high):
                return float(low + (high - low) / (1 + np.exp(-value)))
            if math.isfinite(low) or math.isfinite(high):
                return float(low + np.exp(value) if math.isfinite(low) else high - np.exp(-value))
        return value


@dataclass(frozen=True)
class Scaled:
    """A fixed multiple of an estimated parameter."""

    free: Free
    factor: float


Entry = float | Free | Scaled


class ParameterMap(eqx.Module):
    """Slot `i` of the model's parameters is `factor[i]` times free parameter `source[i]`.

    A source of -1 stands for the constant 1, which makes the slot fixed. If any parameter is
    linear, `box` has the limits that its random draws are cut to.
    """

    layout: tuple[tuple[str, tuple[int, ...]], ...] = eqx.field(static=True)
    source: Int[AnyArray, " slot"]
    factor: Float[AnyArray, " slot"]
    low: Float[AnyArray, " free"]
    high: Float[AnyArray, " free"]
    pivot: Int[AnyArray, " free"] | None
    centre: Float[AnyArray, " free"]
    box: Float[AnyArray, "2 free"] | None = None

    def transformed(self, theta: Float[Array, " free"]) -> Float[Array, " free"]:
        """Each free parameter on its own log, logit or plain scale."""
        if self.pivot is None:
            return theta
        return theta - self.centre * self._take(self.constrain(theta), self.pivot)

    def natural(self, theta: Float[Array, " free"]) -> Float[Array, " free"]:
        return self.constrain(self.transformed(theta))

    def log_jacobian(self, u: Float[Array, " free"]) -> Float[Array, " free"]:
        """The log slope of each natural value in its own entry of theta, given `transformed`."""
        has_low = jnp.isfinite(self.low)
        has_high = jnp.isfinite(self.high)
        width = jnp.where(has_low & has_high, self.high - self.low, 1.0)
        two_sided = jnp.log(width) - jnp.abs(u) - 2 * jnp.log1p(jnp.exp(-jnp.abs(u)))
        return jnp.where(has_low & has_high, two_sided, u * has_low - u * has_high)

    def slots(self, theta: Float[Array, " free"]) -> Float[Array, " slot"]:
        return self.filled(self.natural(theta))

    def filled(self, natural: Float[Array, " free"]) -> Float[Array, " slot"]:
        unscaled = jnp.where(self.source < 0, 1, self._take(natural, self.source))
        return jnp.multiply(self.factor, unscaled)

    def unpack(self, slots: Float[AnyArray, " slot"]) -> Values:
        sizes = [math.prod(shape) for _, shape in self.layout]
        parts = jax.lax.split(slots, sizes)
        return {n: part.reshape(s) for (n, s), part in zip(self.layout, parts, strict=True)}

    def __call__(self, theta: Float[Array, " free"]) -> Values:
        return self.unpack(self.slots(theta))

    def constrain(self, u: Float[Array, " free"]) -> Float[Array, " free"]:
        has_low = jnp.isfinite(self.low)
        has_high = jnp.isfinite(self.high)
        low = jnp.where(has_low, self.low, 0)
        high = jnp.where(has_high, self.high, 0)
        sign = jnp.where(has_low, 1.0, jnp.where(has_high, -1.0, 0.0))
        growth = jnp.exp(sign * u)
        one_sided = jnp.where(sign == 0, u, low + high + sign * growth)
        natural = jnp.where(has_low & has_high, (high * growth + low) / (1 + growth), one_sided)
        if self.box is None:
            return natural
        least, most = self.box  # `clip` would halve the slope on a limit
        return jnp.where(natural < least, least, jnp.where(natural > most, most, natural))

    def _take(self, values: Float[Array, " n"], index: Int[AnyArray, " m"]) -> Float[Array, " m"]:
        """Linear parameters come in hundreds, for which a product of matrices is quickest."""
        if self.box is None:
            return _take(values, index)
        return (index[:, None] == np.arange(len(values))[None]).astype(values.dtype) @ values


@jax.custom_jvp
def _take(values: Float[Array, " n"], index: Int[AnyArray, " m"]) -> Float[Array, " m"]:
    """`values[index]`, and zero where the index is negative."""
    apart = jax.lax.optimization_barrier(values)  # or XLA makes them again for each index
    return jnp.where(index < 0, 0, jnp.take(apart, index, mode="clip"))


@_take.defjvp
def _take_slope(primals: tuple[Array, Array], tangents: tuple[Array, Any]) -> tuple[Array, Array]:
    """Written so that its transpose needs no scatter, which is slow on a CPU."""
    values, index = primals
    change, _ = tangents
    chosen = index[:, None] == np.arange(len(values))[None]
    return _take(values, index), jnp.where(chosen, change[None], 0).sum(1)


def free_parameters(entries: Mapping[str, Any]) -> tuple[Free, ...]:
    """The distinct estimated parameters among named (nested lists of) entries, in order."""
    by_name: dict[str, Free] = {}
    for entry in _flatten(entries):
        if isinstance(entry, Free | Scaled):
            free = entry.free if isinstance(entry, Scaled) else entry
            by_name.setdefault(free.name, free)
    return tuple(by_name.values())


def parameter_map(entries: Mapping[str, Any], capacity: int) -> ParameterMap:
    """The map for named entries, with the free vector padded to `capacity`."""
    free = free_parameters(entries)
    position = {parameter.name: i for i, parameter in enumerate(free)}

    def slot(entry: Entry) -> tuple[int, float]:
        if isinstance(entry, Scaled):
            return position[entry.free.name], entry.factor
        return (position[entry.name], 1.0) if isinstance(entry, Free) else (-1, entry)

    def padded(values: Sequence[float], fill: float, dtype: type = float) -> np.ndarray:
        return np.array([*values, *[fill] * (capacity - len(free))], dtype)

    slots = np.array([slot(entry) for entry in _flatten(entries)], float)
    everything = (-math.inf, math.inf)
    supports = [everything if f.linear else f.support for f in free]
    boxes = [(f.limits or f.support) if f.linear else everything for f in free]
    box = np.array([*boxes, *[everything] * (capacity - len(free))], float).T.copy()
    linear = any(f.linear for f in free)
    pivot = padded([position[f.pivot[0]] if f.pivot else -1 for f in free], -1, np.int32)
    return ParameterMap(
        layout=tuple((name, np.array(value, object).shape) for name, value in entries.items()),
        source=slots[:, 0].astype(np.int32),
        factor=slots[:, 1].copy(),
        low=padded([low for low, _ in supports], -math.inf),
        high=padded([high for _, high in supports], math.inf),
        pivot=None if linear and (pivot < 0).all() else pivot,
        centre=padded([f.pivot[1] if f.pivot else 0.0 for f in free], 0.0),
        box=box if linear else None,
    )


def to_theta(
    free: Sequence[Free], values: Mapping[str, float], capacity: int
) -> Float[np.ndarray, " free"]:
    """The optimiser's vector at the given natural values."""
    theta = np.zeros(capacity)
    for i, parameter in enumerate(free):
        theta[i] = parameter.unconstrain(values[parameter.name])
        if parameter.pivot:
            theta[i] += parameter.pivot[1] * values[parameter.pivot[0]]
    return theta


def _flatten(entries: Mapping[str, Any]) -> list[Entry]:
    return [entry for value in entries.values() for entry in np.array(value, object).ravel()]
