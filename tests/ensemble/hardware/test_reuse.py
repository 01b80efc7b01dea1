"""What a run leaves undone: compiling for one more year, and importing pandas before it fits."""

import subprocess
import sys

import pytest
from helpers import column, run_study, saury

from shoal.ensemble import InputError
from shoal.ensemble.hardware import programs
from shoal.scenarios.preparation.prepare import prepare


@pytest.mark.xdist_group("saury")
def test_next_years_data_use_this_years_programs():
    run_study(saury(data={"last_year": 2014}, compile_until=2015))
    before = programs.traces.copy()
    later = run_study(saury(data={"last_year": 2015}, compile_until=2015))
    assert programs.traces == before and later.converged
    assert later.series["year"].max() == 2015


@pytest.mark.slow
def test_spare_years_change_no_result():
    plain, roomy = run_study(saury()), run_study(saury(compile_until=2020))
    for table in ("series", "projections"):
        found, expected = (column(getattr(one, table)) for one in (roomy, plain))
        assert found == pytest.approx(expected, rel=1e-4, nan_ok=True)


def test_too_many_spare_years_are_refused():
    with pytest.raises(InputError, match=r"compile_until.*Give a year up to 2035"):
        prepare(saury(compile_until=20250))


def test_a_run_starts_without_the_libraries_that_it_needs_later():
    code = "import sys, shoal.ensemble.runner, shoal.scenarios.models.sam; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "jax" in loaded.split()
    assert not {"pandas", "xarray", "optax", "numpyro", "matplotlib", "scipy.linalg"} & set(
        loaded.split()
    )
