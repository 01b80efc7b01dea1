"""A fleet's or an index's own table, read and checked as the like key of `[data]` is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..errors import InputError
from .origin import Origin
from .scenario import S_co, Scenario

KeyPath = tuple[str, ...]
"""The place of a key in the study, as in `("fleets", "trawl", "cv")`."""


@dataclass(frozen=True)
class Redirected(Origin):
    """Errors in some keys of `[data]` point to the places that those keys stand for."""

    places: Mapping[str, KeyPath]

    @classmethod
    def of(cls, origin: Origin, places: Mapping[str, KeyPath]) -> "Redirected":
        earlier = origin.places if isinstance(origin, Redirected) else {}
        places = {**earlier, **places}
        return cls(
            origin.label, origin.folder, origin.grid, origin.levels, places, base=origin.base
        )

    def error(self, key: str | Sequence[str | int], message: str) -> InputError:
        place = self.places.get(key.removeprefix("data.")) if isinstance(key, str) else None
        return super().error(place or key, message)


def with_data(scenario: Scenario[S_co], **keys: object) -> Scenario[S_co]:
    """The scenario with these keys of `[data]` set."""
    data = scenario.settings.data.model_copy(update=keys)
    return replace(scenario, settings=scenario.settings.model_copy(update={"data": data}))


def as_data(scenario: Scenario[S_co], key: str, value: object, place: KeyPath) -> Scenario[S_co]:
    """The scenario with one key of `[data]` set, whose errors point to `place`."""
    origin = Redirected.of(scenario.origin, {key: place})
    return replace(with_data(scenario, **{key: value}), origin=origin)
