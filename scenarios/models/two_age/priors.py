"""The weak priors that the two-age model has by default."""

import numpy as np

from ....kernels.parameters import Entry, Free
from ...ages.stock import Stock
from ...assessment import ScalePrior
from ...entries import Entries, Setting, default_prior
from ...schema.priors import PriorSetting
from ...schema.two_age import TwoAgeSettings
from ...study.scenario import Scenario

_R0_LOG_SD = 2.0
_PLAIN = (
    'The two-age model has no priors (two_age.priors = "none", the default under Akaike weights). '
    "Such fits fail more often, and can make the stock too small and too certain. For intervals "
    "and probabilities, use the weak priors, with hindcast or equal weights."
)


class WeakPriors(Entries):
    """An optimised fit gets the priors that a sampled one has by default, but for those of q."""

    def make(self, setting: Setting, free: Free, weak: PriorSetting | None = None) -> Entry:
        if free.name == "unfished_recruitment":
            weak = PriorSetting(prior="lognormal", median=free.start, log_sd=_R0_LOG_SD)
        if setting.value == "estimate" and not free.name.startswith("q."):
            setting = Setting(setting.key, weak or default_prior(free))
        return super().make(setting, free, weak)


def scale_prior(
    scenario: Scenario[TwoAgeSettings], stock: Stock, notices: list[str]
) -> ScalePrior | None:
    """The data set a floor to the stock, but often no ceiling. A flat prior favours the floor."""
    table = scenario.settings.two_age
    if table.priors == "none":
        if not scenario.sampled:
            notices.append(_PLAIN)
        return None
    older = stock.catch[1][stock.catch[1] > 0]
    if older[0] < np.median(older) / 5 and "first_f" not in table.model_fields_set:
        notices.append(
            f"The first catch is under a fifth of the usual one, so the prior's F of "
            f"{table.first_f:g} in {stock.years[0]} may be too high. Set two_age.first_f."
        )
    label = f"F at age {stock.ages[1]} in {stock.years[0]}"
    caveat = (
        "The two-age model's intervals of B/Bmsy can be too narrow, and its probabilities of "
        "being overfished too sure: in simulations, 90% intervals covered 80% to 88%."
    )
    return ScalePrior(3, table.first_f, table.first_f_log_sd, label, "two_age.first_f", caveat)
