"""A fit as plain data without padding, to store or to send."""

import dataclasses
from typing import Any

import numpy as np

from ...kernels.laplace.status import Status
from .fit import Estimates, Fit, Joint
from .members import Member

Record = dict[str, Any]

_PLAIN = ("message", "objective", "max_gradient", "evaluations", "attempts", "sampling")


def to_record(fit: Fit) -> Record:
    n = len(fit.member.assessment.free)
    n_years = len(fit.member.assessment.years)
    record = {name: getattr(fit, name) for name in _PLAIN} | {"status": fit.status.value}
    if fit.has_mode:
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
    capacity = len(member.estimated)
    length = member.assessment.states.shape[1]

    def padded(theta: np.ndarray, states: np.ndarray) -> Joint:
        spare = np.zeros((*theta.shape[:-1], capacity - theta.shape[-1]))
        later = np.repeat(states[..., -1:], length - states.shape[-1], -1)
        return Joint(np.concatenate([theta, spare], -1), np.concatenate([states, later], -1))

    fields = {name: record[name] for name in _PLAIN}
    if "mode" in record:
        fields["theta"], fields["states"] = padded(**record["mode"])
        n = len(record["hessian"])
        fields["hessian"] = np.eye(capacity)
        fields["hessian"][:n, :n] = record["hessian"]
    if "held" in record:
        fields["held"] = np.pad(record["held"] > 0, (0, capacity - len(record["held"])))
    if "posterior" in record:
        fields["posterior"] = padded(**record["posterior"])
    if "estimates" in record:
        fields["estimates"] = Estimates(**record["estimates"])
    return Fit(member, Status(record["status"]), **fields)
