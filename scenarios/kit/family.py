"""A family from an author's `build` function. Its table takes the keys that `build` asks for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Generic, TypeVar

from numpy.typing import ArrayLike
from pydantic import ConfigDict, Field, create_model, model_validator

from ...kernels.model import AbstractModel
from ..assessment import Assessment
from ..library import Library
from ..schema.fields import Table
from ..schema.study import Settings
from ..study.families import Family
from ..study.plugin_files import blamed_on
from ..study.scenario import Scenario
from .inputs import Inputs

InputsT = TypeVar("InputsT", bound=Inputs)


class OwnTable(Table):
    """The model's parameters and options."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: object) -> object:
        """They are known only once `build` has run."""
        return data


@dataclass(frozen=True)
class Builder(Generic[InputsT]):
    inputs: Callable[[Scenario, Library, int], InputsT]
    author: Callable[[InputsT], tuple[AbstractModel, ArrayLike]] = field(repr=False)

    def __call__(self, scenario: Scenario, library: Library, length: int = 0) -> Assessment:
        inputs = self.inputs(scenario, library, length)
        label = f"{scenario.origin.label}: the model `{scenario.settings.model}`"
        with blamed_on(label, "could not be built"):
            made = self.author(inputs)
            if not isinstance(made, tuple) or len(made) != 2:
                raise TypeError("`build` must return the model and its starting states")
            return inputs._assessment(*made)


class KitFamily(Family):
    def named(self, name: str) -> Family:
        return Family(_with_table(self.settings, name), self.build)


@cache
def _with_table(settings: type[Settings], name: str) -> type[Settings]:
    table: dict[str, Any] = {name: (OwnTable, Field(default_factory=OwnTable))}
    return create_model(settings.__name__, __base__=settings, __module__=__name__, **table)
