"""What can be told of a plug-in's model without running it."""

from typing import Any

import jax
import numpy as np

from ...kernels.laplace.fixed_effects import AbstractFixedEffects
from ...kernels.model import AbstractModel, States, Values


def as_array(leaf: object) -> np.ndarray:
    """Members are stacked, so a number becomes an array, and anything else must be static."""
    array = np.asarray(leaf)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"the model holds {leaf!r}: declare it with `equinox.field(static=True)`")
    if array.dtype.kind == "f" and array.dtype != np.float64:
        raise TypeError("the model holds an array of single precision: make it with NumPy, not JAX")
    return array


def outline(
    model: AbstractModel, entries: dict[str, Any], states: np.ndarray
) -> tuple[list[str], bool, bool]:
    """The names of its series, and whether it has innovations, and penalties.

    From shapes alone, so that a slip in the equations shows in `shoal check`.
    """
    p = {name: np.zeros(np.array(entry, object).shape) for name, entry in entries.items()}

    def parts(model: AbstractModel, p: Values, x: States) -> tuple[object, ...]:
        _require_every_channel(model, model.expected(p, x)[0].shape)
        rows = [term.density(p, x.ravel()[term.touches]) for term in model.terms()]
        others = rows, model.simulate(p, x, x)
        objective = model.parts(p) if isinstance(model, AbstractFixedEffects) else None
        return model.series(p, x), model.innovations(p, x), objective, others

    with jax.enable_x64(True):
        try:
            series, innovations, objective, (rows, *_) = jax.eval_shape(parts, model, p, states)
        except jax.errors.TracerArrayConversionError as error:
            raise _reworded(error, "use `jnp`, not NumPy, on parameters and states") from None
        except jax.errors.ConcretizationTypeError as error:
            remedy = "use `jnp.where`, not `if`, `max` or `float`, on parameters and states"
            raise _reworded(error, remedy) from None
    if objective is not None:
        if objective.data.shape != model.observations.seen.shape[:1]:
            raise ValueError("the `data` of `parts` needs one value a channel: sum over the years")
        for name, penalty in objective.penalties.items():
            if penalty.shape:
                raise ValueError(f"the penalty `{name}` is not one number: sum it")
    terms = model.terms()
    for term, density in zip(terms, rows, strict=True):
        if density.shape != term.touches.shape[1:]:
            raise ValueError(
                f"the term `{term.name}` has rows of shape {term.touches.shape[1:]}, and its "
                f"density has {density.shape}: give one value for each row"
            )
    if not any(term.observed for term in terms):
        raise ValueError("no term has `observed=True`: mark the densities of the observations")
    for name, values in series.items():
        if values.shape != (model.n_years,):
            raise ValueError(f"the series `{name}` has shape {values.shape}, not one value a year")
    return list(series), innovations is not None, bool(objective and objective.penalties)


def _require_every_channel(model: AbstractModel, shape: tuple[int, ...]) -> None:
    """One row would be broadcast, and an index's mean be taken for that of an observed catch."""
    n_channels = len(model.observations.seen)
    if n_channels > 1 and (len(shape) != 2 or shape[0] != n_channels):
        raise ValueError(
            f"`expected` gives a mean of shape {shape}, and there are {n_channels} channels: give "
            "a row for each, with an observed catch first"
        )


def _reworded(error: Exception, remedy: str) -> Exception:
    """With the traceback, from which the line of the plug-in is found."""
    return TypeError(remedy).with_traceback(error.__traceback__)


def n_diffuse(model: AbstractModel) -> int:
    """The states with a flat prior: those that process terms read only as an earlier year's."""
    has_density = np.zeros(model.n_states * model.n_years, bool)
    for term in model.terms():
        if not term.observed and term.touches.size:
            years = term.touches % model.n_years
            has_density[term.touches[years == years.max(0)]] = True
    return int((~has_density).sum())
