"""Figures of the fit to each series."""

import pandas as pd
import pytest
from helpers import ROOT

from shoal.ensemble import load


def test_several_counts_of_one_year_are_drawn_as_their_sum():
    results = load(ROOT / "tests/formats/1")
    once = results.figure("indices").axes[0].lines[-1].get_ydata()
    results.observations = pd.concat([results.observations] * 2, ignore_index=True)
    assert results.figure("indices").axes[0].lines[-1].get_ydata() == pytest.approx(2 * once)
    assert results.figure("residuals").axes[0].images
