"""SAM's field of biology, written out densely. Cells run through the ages of each year in turn."""

import numpy as np


def precision(n_years, n_ages, links):
    cell = np.arange(n_years * n_ages).reshape(n_years, n_ages)
    edges = [(cell[:-1], cell[1:]), (cell[:-1, :-1], cell[1:, 1:]), (cell[:-1, -1], cell[1:, -1])]
    matrix = np.eye(cell.size)
    for link, (starts, ends) in zip(links, edges, strict=True):
        for pair in zip(starts.ravel(), ends.ravel(), strict=True):
            matrix[np.ix_(pair, pair)] += link * np.array([[1, -1], [-1, 1]])
    return matrix


def covariance(n_fitted, n_ages, links, sd, table):
    """Of the fitted years, for a field that runs from `table[0]` until ten years after `table`."""
    whole = np.linalg.inv(precision(len(table) + 10, n_ages, links))
    early, size = table[0] * n_ages, n_fitted * n_ages
    matrix = np.eye(size)
    matrix[early:, early:] = whole[: size - early, : size - early]
    return sd**2 * matrix
