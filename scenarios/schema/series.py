"""An entry of `[indices]` in a model whose every index has one value a year."""

from typing import Self

from pydantic import model_validator

from .fields import Positive, Range, fault, refuse_keys
from .priors import Parameter
from .study import Index


class SeriesIndex(Index):
    """One series of the index file, modelled as `q X^power`."""

    series: str | None = None
    """The series in the file. Default: the index's name. With `years`, splits one in periods."""
    years: Range | None = None
    """The first and last years that are used. Default: all."""
    q: Parameter = "estimate"
    """Catchability."""
    q_group: str | None = None
    """Indices with the same name here share q."""
    power: Parameter = 1.0
    """Below 1 is hyperstability, above 1 hyperdepletion."""
    power_group: str | None = None
    """Indices with the same name here share the power."""
    sd: Parameter = "estimate"
    """The sd of the log index, beyond any known CV."""
    variance: Parameter | None = None
    sd_group: str | None = None
    """Indices with the same name here share that sd."""
    variance_of: str | None = None
    """Another index. This one's variance is `variance_ratio` times the sum of that one's variance
    and its mean squared known CV."""
    variance_ratio: Positive = 1.0
    """That multiple."""

    @property
    def age(self) -> int | None:
        """The age to take from a series that is by age."""
        return None

    @model_validator(mode="after")
    def _one_variance(self) -> Self:
        given = self.model_fields_set
        if self.variance_of:
            rivals = given & {"sd", "variance", "sd_group"}
            refuse_keys(rivals, "`variance_of` already sets the variance. Keep one of them.")
        if "variance_ratio" in given and not self.variance_of:
            raise fault("variance_ratio", "name the other index in `variance_of`.")
        return self
