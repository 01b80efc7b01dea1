"""The sampler's coordinates: first from the Laplace fit, and then from the draws of warm-up."""

import dataclasses

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular

from ....kernels.laplace.layout import Layout
from ....kernels.laplace.uncertainty import Conditional
from ....kernels.sampling.frame import Frame
from ..fit import Fit

Points = Float[np.ndarray, "draw coordinate"]

_MOST_DENSE = 200  # coordinates
_WIDEST = 2.0  # the largest starting sd of a parameter, on its transformed scale


def first_frame(mode: Fit) -> Frame:
    conditional = mode.conditional
    assert conditional
    estimated = mode.member.estimated
    states = mode.states
    covariance = mode.covariance + np.diag(~mode.varied)
    shrink = np.minimum(_WIDEST / np.sqrt(np.diag(covariance)), 1)
    root = np.linalg.cholesky(covariance * np.outer(shrink, shrink))
    n = len(root)
    size = len(root) + states.size
    if size > _MOST_DENSE or not states.size:
        tail = np.ones(conditional.whiten.shape[:2]).ravel()
        centre = np.zeros(n + len(tail))
        return Frame(mode.theta, states, conditional, centre, root, tail)

    position = Layout(mode.member.problem.model).position.ravel()
    white = _whitened(conditional, np.eye(conditional.whiten[..., 0].size)[:, position])
    dense = np.zeros((size, size))
    dense[:n, :n] = root
    dense[n:, :n] = (conditional.sensitivity.reshape(n, -1).T * estimated) @ root
    dense[n:, n:] = np.linalg.cholesky(white.T @ white)
    zeros = np.zeros(size)
    return Frame(mode.theta, states, None, zeros, dense, zeros[:0])


def _whitened(
    conditional: Conditional, right: Float[np.ndarray, "entry n"]
) -> Float[np.ndarray, "entry n"]:
    """`L^-1 right`, where `H = L L'`. Rows are the entries of one block after another."""
    whiten = np.asarray(conditional.whiten)
    link = np.asarray(conditional.link)
    n_blocks, size, _ = whiten.shape
    white = np.array(right, order="C")
    blocks = white.reshape(n_blocks, size, -1)
    carried = 0.0
    for t in range(n_blocks):
        blocks[t] = whiten[t] @ (blocks[t] - carried)
        carried = link[t].T @ blocks[t]
    return white


def moments(points: Points, head: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, the root of the head's covariance and the tail's sds, drawn towards a standard."""
    doubt = head / (head + len(points) / 3)
    covariance = (1 - doubt) * np.cov(points[:, :head], rowvar=False) + doubt * np.eye(head)
    tail = (1 - doubt) * points[:, head:].var(0) + doubt
    return points.mean(0), np.linalg.cholesky(covariance), np.sqrt(tail)


def reframed(frame: Frame, drawn: Points, positions: Points) -> tuple[Frame, Points]:
    """The frame in which these draws are standard, and the chains' positions in it."""
    head = len(frame.dense)
    dense = np.asarray(frame.dense)
    scale = np.asarray(frame.scale)
    mean, root, sds = moments(drawn, head)
    centre = frame.centre + np.concatenate([dense @ mean[:head], scale * mean[head:]])
    offsets = positions - mean
    turned = solve_triangular(root, offsets[:, :head].T, lower=True).T
    changed = dataclasses.replace(frame, centre=centre, dense=dense @ root, scale=scale * sds)
    return changed, np.hstack([turned, offsets[:, head:] / sds])


def log_volume(frame: Frame) -> float:
    return float(np.log(np.diag(frame.dense)).sum() + np.log(frame.scale).sum())
