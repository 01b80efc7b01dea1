"""One combination of a grid's levels, with its validated settings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ..schema.study import Settings
from .grid import patch_at, patched
from .origin import Origin, validated

S_co = TypeVar("S_co", bound=Settings, covariant=True)


@dataclass(frozen=True)
class Scenario(Generic[S_co]):
    name: str
    settings: S_co
    origin: Origin

    @property
    def sampled(self) -> bool:
        return self.settings.method == "nuts"

    @property
    def n_fits(self) -> int:
        """Without cross tests, which depend on the other scenarios."""
        runs, used = self.settings.runs, sum(index.use for index in self.settings.indices.values())
        count = (
            1 + self.settings.n_tuning_fits + runs.retrospective + runs.hindcast + runs.self_test
        )
        count += runs.leave_one_out * used * (used > 1)
        count += runs.retrospective_bootstrap * (1 + max(runs.retrospective, runs.hindcast))
        optimised = runs.bootstrap + runs.jitter + sum(map(len, runs.profile.values()))
        return count + (0 if self.sampled else optimised)

    def with_value(self, path: Sequence[str], value: Any) -> "Scenario[S_co]":
        """The scenario with one key changed."""
        values = patched(self.settings.model_dump(exclude_unset=True), patch_at(path, value))
        return Scenario(self.name, validated(type(self.settings), values, self.origin), self.origin)
