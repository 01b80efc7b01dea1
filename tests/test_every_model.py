"""Each model is fitted. CI's sample has real stocks for SAM and ASAP, and these for the rest."""

import numpy as np
import pytest
from helpers import asap, engine_for, sam, sampling, saury, two_age, vpa

from shoal.ensemble.runs.plan import fit_bases

pytestmark = pytest.mark.slow

STUDIES = {
    "sam": sam,
    "vpa": vpa,
    "asap": lambda: asap(data={"first_year": 2012}, asap={"reweighting": "none"}),
    "two_age": lambda: two_age(method="laplace"),
    "production": lambda: saury(method="nuts", nuts={"effective_size": 400}),
}


@pytest.mark.parametrize("model", sampling(STUDIES, "vpa", "two_age", "production"))
def test_it_converges(model):
    (one,) = fit_bases(engine_for(STUDIES[model]()))
    assert one.base.converged, one.base.message
    assert all(np.isfinite(rows[0]).all() for rows in one.base.estimates.series.values())
