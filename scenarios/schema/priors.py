"""A parameter's setting: a number, `"estimate"` or a prior."""

import math
from typing import Annotated, Literal, Self

from pydantic import model_validator

from .fields import LIST, NUMBER, TABLE, TEXT, Positive, Table, by_shape, fault

_FORMS = {
    "uniform": [("low", "high")],
    "normal": [("mean", "sd"), ("mean", "cv")],
    "lognormal": [("mean", "cv"), ("median", "cv"), ("median", "log_sd")],
    "gamma": [("shape", "rate"), ("mean", "cv")],
    "inverse_gamma": [("shape", "scale")],
    "beta": [("alpha", "beta"), ("mean", "sd")],
}


class PriorSetting(Table):
    """A prior. `low` and `high` truncate any family, as does the parameter's own range."""

    prior: Literal["uniform", "normal", "lognormal", "gamma", "inverse_gamma", "beta"]
    """The family."""
    low: float | None = None
    """The lowest value."""
    high: float | None = None
    """The highest value."""
    mean: float | None = None
    """normal (with `sd` or `cv`), lognormal and gamma (with `cv`), beta (with `sd`)."""
    median: Positive | None = None
    """lognormal, with `cv` or `log_sd`."""
    sd: Positive | None = None
    """The standard deviation."""
    cv: Positive | None = None
    """The standard deviation over the mean."""
    log_sd: Positive | None = None
    """The standard deviation of the logarithm."""
    shape: Positive | None = None
    """gamma (with `rate`) and inverse_gamma (with `scale`)."""
    rate: Positive | None = None
    """gamma: the mean is `shape / rate`."""
    scale: Positive | None = None
    """inverse_gamma: `1 / x` is gamma with this rate."""
    alpha: Positive | None = None
    """beta, with `beta`: the mean is `alpha / (alpha + beta)`."""
    beta: Positive | None = None
    """beta's second shape."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        optional = {"prior"} if self.prior == "uniform" else {"prior", "low", "high"}
        if self.model_fields_set - optional not in map(set, _FORMS[self.prior]):
            forms = ", or ".join(f"`{a}` and `{b}`" for a, b in _FORMS[self.prior])
            raise fault("prior", f"a {self.prior} prior takes {forms}.")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise fault("high", "give a number above `low`.")
        if self.mean is not None and self.mean <= 0 and (self.cv or self.prior != "normal"):
            raise fault("mean", "give a number above 0.")
        if self.prior == "beta" and min(self.constants) <= 0:
            raise fault("sd", "give a mean below 1 and an sd below sqrt(mean (1 - mean)).")
        return self

    @property
    def limits(self) -> tuple[float, float]:
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )

    @property
    def constants(self) -> tuple[float, float]:
        """The two constants of the family's usual form."""
        mean = self.mean or 0.0
        cv = self.cv or 0.0
        sd = self.sd or 0.0
        if self.prior == "uniform":
            return self.low or 0.0, self.high or 0.0
        if self.prior == "normal":
            return mean, sd or cv * mean
        if self.prior == "lognormal":
            sigma = self.log_sd or math.sqrt(math.log1p(cv**2))
            return math.log(self.median) if self.median else math.log(mean) - sigma**2 / 2, sigma
        if self.shape:
            return self.shape, self.rate or self.scale or 0.0
        if self.prior == "gamma":
            return 1 / cv**2, 1 / (cv**2 * mean)
        if self.alpha and self.beta:
            return self.alpha, self.beta
        size = mean * (1 - mean) / sd**2 - 1
        return mean * size, (1 - mean) * size


_One = (
    Annotated[float, NUMBER] | Annotated[Literal["estimate"], TEXT] | Annotated[PriorSetting, TABLE]
)

Parameter = Annotated[_One, by_shape('a number, "estimate" or a prior')]
Parameters = Annotated[
    _One | Annotated[list[Parameter], LIST],
    by_shape('a number, "estimate", a prior, or a list with one of those for each group'),
]
