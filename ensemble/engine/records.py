"""A fit as plain data without padding, to store or to send."""

import dataclasses
from typing import Any

import numpy as np

from .fit import Estimates, Fit, Joint
from .members import Member

Record = dict[str, Any]

_PLAIN = ("status", "message", "objective", "max_gradient", "evaluations", "attempts", "sampling")


def to_record(fit: Fit) -> Record:
    n, n_years = len(fit.member.assessment.free), len(fit.member.assessment.years)
    record = {name: getattr(fit, name) for name in _PLAIN}
    if fit.theta is not None:
        record["mode"] = {"theta": fit.theta[:n], "states": fit.states[:, :n_years]}
        record["hessian"] = fit.hessian[:n, :n]
    if fit.held is not None:
        record["held"] = fit.held[:n]
    if fit.posterior:
        theta, states = fit.posterior
        record["posterior"] = {"theta": theta[:, :n], "states": states[..., :n_years]}
    if fit.estimates:
        record["estimates"] = {
            f.name: getattr(fit.estimates, f.name) for f in dataclasses.fields(Estimates)
        }
    return record


def from_record(member: Member, record: Record) -> Fit:
    capacity, length = len(member.estimated), member.assessment.states.shape[1]

    def padded(theta: np.ndarray, states: np.ndarray) -> tuple[Any, Any]:
        spare = np.zeros((*theta.shape[:-1], capacity - theta.shape[-1]))
        later = np.repeat(states[..., -1:], length - states.shape[-1], -1)
        return np.concatenate([theta, spare], -1), np.concatenate([states, later], -1)

    fit = Fit(member, **{name: record[name] for name in _PLAIN})
    if "mode" in record:
        fit.theta, fit.states = padded(**record["mode"])
        n, fit.hessian = len(record["hessian"]), np.eye(capacity)
        fit.hessian[:n, :n] = record["hessian"]
    if "held" in record:
        fit.held = np.pad(record["held"] > 0, (0, capacity - len(record["held"])))
    if "posterior" in record:
        fit.posterior = Joint(*padded(**record["posterior"]))
    if "estimates" in record:
        fit.estimates = Estimates(**record["estimates"])
    return fit
