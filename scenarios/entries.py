"""From a study's parameter settings to the fixed and free entries of a kernel."""

import dataclasses
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ..kernels.parameters import Entry, Free, Scaled
from ..kernels.priors import make_prior
from .schema.fields import Table
from .schema.priors import PriorSetting
from .schema.study import Settings
from .study.scenario import Scenario

SD_LIMITS = (1e-3, 20.0)
RHO_LIMIT = 0.9999
POWER_LIMITS = (0.01, 20.0)
LONGEST_STEP = 15.0  # of a deviation in a logarithm
TRACE = 1e-10  # stands for a lower bound of zero
NEAR_ONE = PriorSetting(prior="lognormal", median=1.0, log_sd=1.0)


@dataclass(frozen=True)
class Setting:
    """What a study says about a parameter, and where. A variance is held as such."""

    key: tuple[str, ...]
    value: Any
    is_variance: bool = False

    @classmethod
    def of(cls, table: Table, path: Sequence[str], key: str) -> "Setting":
        as_variance = key.removesuffix("sd") + "variance"
        variance = dict(table).get(as_variance) if key.endswith("sd") else None
        if variance is not None:
            return cls((*path, as_variance), variance, True)
        return cls((*path, key), getattr(table, key))


class Entries:
    """Makes the entries of one scenario. Those given the same name become one parameter."""

    def __init__(self, scenario: Scenario[Settings]) -> None:
        self._origin = scenario.origin
        self._bayesian = scenario.settings.method == "nuts"
        self._settings: dict[str, Setting] = {}
        self._free: dict[str, Free] = {}

    def make(self, setting: Setting, free: Free, weak: PriorSetting | None = None) -> Entry:
        """The fixed value, or `free` with the prior that the setting gives it.

        Sampling needs a prior where the setting has none: `weak`, or else `default_prior(free)`.
        """
        earlier = self._settings.setdefault(free.name, setting)
        if (earlier.value, earlier.is_variance) != (setting.value, setting.is_variance):
            raise self._origin.error(
                setting.key,
                f"this shares `{free.name}` with `{'.'.join(earlier.key)}`, which is set "
                "differently. Give both the same setting.",
            )
        if isinstance(setting.value, PriorSetting):
            return self._merged(self._with_prior(setting, free))
        if setting.value == "estimate" and self._bayesian:
            default = Setting(setting.key, weak or default_prior(free))
            return self._merged(self._with_prior(default, free))
        if setting.value == "estimate":
            return self._merged(free)
        low, high = free.support
        if not low < setting.value < high:
            within = f"above {low:g}" if math.isinf(high) else f"between {low:g} and {high:g}"
            message = f"{setting.value:g} is not possible. Give a number {within}."
            raise self._origin.error(setting.key, message)
        return math.sqrt(setting.value) if setting.is_variance else float(setting.value)

    def bounded(self, setting: Setting, free: Free, weak: PriorSetting | None = None) -> Entry:
        """An estimate that may rest on its `limits`, in a model without random effects.

        With a prior, or if sampled, it stays inside them.
        """
        assert free.limits
        low, high = free.limits
        # Just above zero, the data that a selectivity explains would hardly pull on it.
        lowest = max(low, min(1e-3, high / 1e3)) if free.linear and low > 0 else low
        free = dataclasses.replace(free, start=float(np.clip(free.start, lowest, high)))
        if not (self._bayesian or isinstance(setting.value, PriorSetting)):
            return self.make(setting, dataclasses.replace(free, imposed=(True, True)))
        margin = 0.01 * (high - low) if free.linear and free.support[1] < math.inf else 0.0
        start = float(np.clip(free.start, low + margin, high - margin))
        support = free.limits if free.linear else free.support
        free = dataclasses.replace(free, start=start, linear=False, support=support)
        return self.make(setting, free, weak)

    def deviation(self, name: str, informed_by: Bool[np.ndarray, "channel year"]) -> Entry:
        """A step or a deviation in a logarithm, in a model without random effects."""
        bounds = (-LONGEST_STEP, LONGEST_STEP)
        free = Free(name, 0.0, bounds, bounds, informed_by, linear=True)
        return self.bounded(Setting((name,), "estimate"), free)

    def by_group(self, setting: Setting, groups: Sequence[Hashable]) -> list[Setting]:
        """The setting of each member of `groups`. A list has the groups as they first appear."""
        if not isinstance(setting.value, list):
            return [setting] * len(groups)
        distinct = list(dict.fromkeys(groups))
        if len(setting.value) != len(distinct):
            raise self._origin.error(
                setting.key,
                f"this list has {len(setting.value)} entries for {len(distinct)} groups. "
                "Give one for each group, or a single value for all.",
            )
        return [
            dataclasses.replace(setting, value=setting.value[distinct.index(g)]) for g in groups
        ]

    def final(self, entries: dict[str, Any]) -> dict[str, Any]:
        """Entries in which each shared parameter knows all the observations that inform it."""

        def latest(entry: Any) -> Any:
            if isinstance(entry, list):
                return [latest(item) for item in entry]
            if isinstance(entry, Scaled):
                return Scaled(self._free[entry.free.name], entry.factor)
            return self._free[entry.name] if isinstance(entry, Free) else entry

        return {name: latest(entry) for name, entry in entries.items()}

    def _with_prior(self, setting: Setting, free: Free) -> Free:
        """The prior's range becomes the support, and a start far out in a tail is moved in."""
        given = setting.value
        exponent = 2 if setting.is_variance else 1
        low = max(free.support[0] ** exponent, given.limits[0])
        high = min(free.support[1] ** exponent, given.limits[1])
        a, b = given.constants
        prior = make_prior(given.prior, a, b, (low, high), exponent)
        if prior is None:
            where = f"({free.support[0]:g}, {free.support[1]:g})"
            message = (
                f"this prior gives no weight to the possible values, {where}. Move or widen it."
            )
            raise self._origin.error(setting.key, message)
        support = (prior.range[0] ** (1 / exponent), prior.range[1] ** (1 / exponent))
        with np.errstate(all="ignore"):
            lowest, highest = prior.quantile(np.array([0.001, 0.95]))
        start = float(np.clip(free.start, lowest, highest))
        return dataclasses.replace(
            free,
            start=start,
            support=support,
            limits=None,
            prior=prior,
            pivot=free.pivot if support == (0, math.inf) else None,
            other_starts=tuple(other for other in free.other_starts if lowest < other < highest),
        )

    def _merged(self, free: Free) -> Free:
        earlier = self._free.setdefault(free.name, free)
        if earlier.informed_by is not None and free.informed_by is not None:
            informed_by = earlier.informed_by | free.informed_by
            self._free[free.name] = dataclasses.replace(earlier, informed_by=informed_by)
        return self._free[free.name]


def default_prior(free: Free) -> PriorSetting:
    """Uniform on a bounded range; otherwise lognormal, and very wide unless it is an sd."""
    low, high = free.support
    if math.isfinite(high):
        return PriorSetting(prior="uniform", low=low, high=high)
    if free.limits == SD_LIMITS:
        return PriorSetting(prior="lognormal", median=0.3, log_sd=1.0)
    return PriorSetting(prior="lognormal", median=float(free.start), log_sd=5.0)


def sd(
    name: str, start: float, informed_by: Bool[np.ndarray, "channel year"] | None = None
) -> Free:
    return Free(name, start, limits=SD_LIMITS, informed_by=informed_by, ordinary=(True, False))


def correlation(name: str, start: float, lowest: float = -1.0) -> Free:
    limits = (RHO_LIMIT * lowest, RHO_LIMIT)
    return Free(name, start, support=(lowest, 1.0), limits=limits, ordinary=(True, True))


def catchability(
    name: str,
    values: Float[np.ndarray, " year"],
    log_x: Float[np.ndarray, " year"],
    power: Entry,
    informed_by: Bool[np.ndarray, "channel year"],
) -> Free:
    """The q of `values = q X^power`, which starts where it fits this guess at X."""
    seen = np.isfinite(values)
    centre = float(log_x[seen].mean()) if seen.any() else 0.0
    level = float(np.log(values[seen]).mean()) if seen.any() else 0.0
    start = math.exp(level - centre * starting_value(power))
    pivot = (power.name, centre) if isinstance(power, Free) else None
    return Free(name, start, informed_by=informed_by, pivot=pivot)


def starting_value(entry: Entry) -> float:
    if isinstance(entry, Scaled):
        return entry.factor * entry.free.start
    return entry.start if isinstance(entry, Free) else entry


def scaled(entry: Entry, factor: float) -> Entry:
    if isinstance(entry, Scaled):
        return Scaled(entry.free, entry.factor * factor)
    return Scaled(entry, factor) if isinstance(entry, Free) else entry * factor


def rows_of(shape: tuple[int, int]) -> list[Bool[np.ndarray, "channel year"]]:
    """For each channel, a mask of its place among the observations."""
    return [np.broadcast_to(row[:, None], shape) for row in np.eye(shape[0], dtype=bool)]


def group_names(stem: str, groups: Sequence[int]) -> list[str]:
    """`stem` where there is one group, else `stem.group`."""
    return [stem if len(set(groups)) == 1 else f"{stem}.{group}" for group in groups]
