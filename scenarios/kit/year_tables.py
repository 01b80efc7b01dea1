"""Files with a column `year` and a column of one key's name, such as CVs or a covariate."""

import numpy as np
from jaxtyping import Bool, Float

from ..library import Library
from ..schema.fields import File
from ..study.redirected import KeyPath, Redirected
from ..study.scenario import Scenario
from ..tables.grid import listing
from ..years import on_years


def read_by_year(
    scenario: Scenario,
    library: Library,
    place: KeyPath,
    location: str | File,
    years: range,
    needed: Bool[np.ndarray, " year"],
    may_be_negative: bool = False,
) -> Float[np.ndarray, " year"]:
    """The column that is headed as the key at `place`. It is zero where it is not `needed`."""
    heading = place[-1]
    key = f"{heading} by year"
    origin = Redirected.of(scenario.origin, {key: place})
    table = library.columns(origin, key, location, {"year": "year", heading: heading})
    labels = table.values["year"]
    column = table.values[heading]
    repeated = np.tril(labels[:, None] == labels, -1).any(1)
    error = table.refuse(repeated | (labels % 1 != 0), "give each year once, as a whole number.")
    if error is None and not may_be_negative:
        error = table.refuse(column < 0, f"{heading} is negative. Correct it.")
    if error:
        raise scenario.origin.error(place, str(error))

    (values,) = on_years(column[:, None], labels.astype(int).tolist(), years, len(needed))
    values = np.where(needed, values, 0.0)
    lacking = [years[t] for t in np.flatnonzero(np.isnan(values))]
    if lacking:
        message = f"the file has no row for {listing(lacking)}. Add it."
        library.refuse_gap(scenario.origin.error(place, message))
    return np.nan_to_num(values, nan=1.0)
