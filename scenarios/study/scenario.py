"""One combination of a grid's levels, with its validated settings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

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
        runs = self.settings.runs
        n_indices = sum(index.use for index in self.settings.indices.values())
        count = 1 + self.settings.n_tuning_fits
        count += runs.retrospective + runs.hindcast + runs.self_test
        count += runs.retrospective_bootstrap * (1 + max(runs.retrospective, runs.hindcast))
        if runs.leave_one_out and n_indices > 1:
            count += n_indices
        if not self.sampled:
            count += runs.bootstrap + runs.jitter + sum(map(len, runs.profile.values()))
        return count

    def with_value(self, path: Sequence[str], value: object) -> "Scenario[S_co]":
        """The scenario with one key changed."""
        values = patched(self.settings.model_dump(exclude_unset=True), patch_at(path, value))
        return Scenario(self.name, validated(type(self.settings), values, self.origin), self.origin)
