"""Production studies with JABBA's options."""

from helpers import saury

from shoal.ensemble import Study

EVERY_OPTION = {
    "m": {"prior": "lognormal", "median": 0.8, "log_sd": 0.3},
    "hockey_stick": 0.25,
    "first_year_error": True,
    "process_error_from": 1984,
    "catch_sd": 0.1,
    "soft_bounds": {},
    "status_priors": [{"quantity": "b_over_bmsy", "year": 2010, "median": 1.2, "log_sd": 0.3}],
}


def jabba(folder=None, method="laplace", **production):
    """The bundled saury in JABBA's form, with these keys of `[production]`."""
    study = saury(folder, method=method)
    keys = study.to_dict()
    kept = {k: v for k, v in keys["production"].items() if k not in ("growth_rate", "shape")}
    r = {"prior": "lognormal", "median": 0.6, "log_sd": 0.5}
    return Study(keys | {"production": kept | {"r": r} | production}, study.folder)
