"""Small simulated logbooks, and recipes for them."""

import numpy as np
import pandas as pd
from scipy.special import expit

from shoal.ensemble import make_indices


def logbook(seed=0, rows=480, zeros=True, vessels=8, trips=0.0):
    """Four years. `trips` is the sd of a vessel's effect in one year."""
    random = np.random.default_rng(seed)
    year, area, vessel = np.arange(rows) % 4, *(random.integers(n, size=rows) for n in (3, vessels))
    sst, hours = random.normal(13, 2, rows).round(2), random.integers(1, 9, rows)
    mean = -0.2 * year + 0.3 * area + np.sin(sst / 2) + random.normal(0, 0.2, vessels)[vessel]
    mean += random.normal(0, trips, (4, vessels))[year, vessel]
    catch = hours * random.lognormal(mean, 0.5)
    if zeros:
        catch *= random.random(rows) < expit(1 - 0.3 * year + 0.2 * (sst - 13))
    columns = {"year": 2001 + year, "area": np.array(list("ABC"))[area]}
    columns |= {"vessel": [f"V{v}" for v in vessel], "sst": sst, "hours": hours}
    return pd.DataFrame(columns | {"catch": catch.round(4)})


def recipe(folder, table, rows=None, tables=None, **model):
    """`table` is a frame, or the file's text or bytes. The one model is named `m`."""
    path = folder / "log.csv"
    if isinstance(table, pd.DataFrame):
        table = table.to_csv(index=False)
    path.write_bytes(table if isinstance(table, bytes) else table.encode())
    keys = {"file": str(path), "catch": "catch", "effort": "hours", "factors": ["area", "vessel"]}
    model = {"family": "delta_lognormal", "terms": ["year", "area"]} | model
    return {"rows": keys | (rows or {}), "models": {"m": model}} | (tables or {})


def made(*arguments, **keys):
    return make_indices(recipe(*arguments, **keys))


def said(indices):
    return "\n".join(indices.notices)
