"""The built-in models pass the checks that a plug-in's author runs."""

import pytest
from helpers import asap, sam, saury, two_age, vpa
from jabba_studies import EVERY_OPTION, jabba

from shoal.ensemble import check_model

EVERY = {"rows", "series", "simulate", "innovations", "laplace", "gradient", "peel"}
EVERY |= {
    "stock",
    "f",
    "catch",
    "survivors",
    "f_for",
    "equilibrium",
    "unfished",
    "extend",
    "observe_year",
}
RICKER = {"recruitment": "ricker", "recruitment_rho": "estimate", "f_break_years": [2010]}
WALK = {"Japan": {"q_walk_years": [1985, 1995]}}


@pytest.mark.parametrize(
    ("study", "checks"),
    [
        pytest.param(sam, EVERY, id="sam"),
        pytest.param(lambda: sam(sam=RICKER), EVERY, id="sam_ricker", marks=pytest.mark.slow),
        pytest.param(two_age, EVERY, id="two_age", marks=pytest.mark.slow),
        pytest.param(lambda: saury(indices=WALK), EVERY, id="production"),
        pytest.param(lambda: jabba(**EVERY_OPTION), EVERY, id="jabba", marks=pytest.mark.slow),
        pytest.param(
            lambda: jabba(m=1.0, catch_sd=0.2, under_reported=True),
            EVERY | {"expected"},
            id="jabba_under_reported",
            marks=pytest.mark.slow,
        ),
        pytest.param(vpa, EVERY - {"simulate", "innovations"}, id="vpa", marks=pytest.mark.slow),
        pytest.param(asap, EVERY - {"simulate", "innovations"}, id="asap", marks=pytest.mark.slow),
    ],
)
def test_a_built_in_model_passes(study, checks):
    table = check_model(study())
    assert set(table["check"]) >= checks and (table["error"] <= table["tolerance"]).all()
