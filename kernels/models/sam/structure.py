"""What a SAM is made of, and where its states and channels lie."""

from typing import Literal

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Int

from ...ages.biology import Biology
from ...ages.correlation import Chains
from ...ages.indices import AgeIndices
from ...model import AbstractModel, Observations
from .biology_process import BiologyProcess
from .closures import Closures

RecruitsFrom = Literal["last_year", "constant", "reverting", "ssb"]


class AbstractStructure(AbstractModel):
    """The stock, its fleets and its surveys.

    With one catch fleet, arrays have no fleet axis. With several, `fleet_groups` takes the place of
    `f_groups`, and numbers the groups on from one fleet to the next. The biology's `catch_weight`
    and `f_before_spawning` may then have a fleet axis too.
    """

    observations: Observations
    indices: AgeIndices
    biology: Biology
    f_break: Bool[Array, "*fleet year"]
    equal_correlation: Bool[Array, "*fleet"]
    curve: Int[Array, ""]  # its kind
    f_groups: tuple[int, ...] = eqx.field(static=True)  # -1: not fished
    plus_group: bool = eqx.field(static=True)
    recruit_age: int = eqx.field(static=True)
    recruits_from: RecruitsFrom = eqx.field(static=True)
    autocorrelated: bool = eqx.field(static=True)
    chains: Chains = eqx.field(static=True, default=())
    fleet_groups: tuple[tuple[int, ...], ...] = eqx.field(static=True, default=())
    other_curve: str | None = eqx.field(static=True, default=None)  # in place of `curve`
    # The multiples of their variances that are added to the means of log recruits and survivors.
    centres: tuple[float, float] = eqx.field(static=True, default=(0.0, 0.0))
    initial_density: bool = eqx.field(static=True, default=False)
    closures: Closures | None = None
    process: BiologyProcess | None = None

    @property
    def n_ages(self) -> int:
        return len(self.f_groups)

    @property
    def groups(self) -> Int[np.ndarray, "*fleet age"]:
        return np.array(self.fleet_groups or self.f_groups)

    @property
    def fishing_rows(self) -> slice:
        return slice(self.n_ages, self.n_ages + int(self.groups.max()) + 1)

    @property
    def process_rows(self) -> slice:
        first = self.fishing_rows.stop
        return slice(first, first + (0 if self.process is None else self.process.n_states))

    @property
    def fields(self) -> BiologyProcess | None:
        """The process, if it has states and channels."""
        return self.process if self.process is not None and self.process.names else None

    @property
    def catch_channels(self) -> slice:
        """Every age of the first fleet, then of the next."""
        return slice(0, self.groups.size)
