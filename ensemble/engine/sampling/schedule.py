"""One member's course through NUTS: warm-up, sampling until it is enough, and a status."""

import dataclasses
from collections.abc import Generator
from typing import Any

import numpy as np

from ....kernels.laplace.status import Status
from ....kernels.problem import Problem
from ....kernels.sampling.frame import Frame, Located, locate
from ....kernels.sampling.nuts import ROUND, Chains, Trace, fresh_averaging
from ...hardware import programs
from ...hardware.devices import Device
from ..estimates import from_draws, named_parameters, named_series
from ..fit import CHAINS, Fit, Joint, Reporting
from ..members import Member
from .bridge import log_integral
from .chains import diagnose, plain_size, stationary
from .frames import first_frame, log_volume, reframed
from .mixtures import fitted_mixture, standard_mixture

Request = tuple[Problem, Frame, Chains]
Schedule = Generator[Request, tuple[Chains, Trace], Fit]

MAX_R_HAT = 1.01
MIN_EFFECTIVE = 400
MAX_DIVERGENT = 0.01

_CAUTION = (1, 4, 16)  # each attempt divides the rate of rejection by one of these
_EXTENSION = 4
_REFITS = (200, 500, 1000, 2000, 4000)  # draws after which the jumps learn from them
_KEPT = 2000  # the draws of each chain that are kept, unless the study asks for more
_REFIT_DRAWS = 25  # of each chain, for the forecasts of a peel


class Sampler:
    """One member's chains, and the draws that they have made since the last warm-up."""

    def __init__(self, mode: Fit, device: Device, per_chain: int) -> None:
        self.member = mode.member
        self.device = device
        self.per_chain = per_chain
        self.generator = self.member.generator(f"chains {self.member.label}")
        self.frame = first_frame(mode)
        self.position = self.generator.standard_normal((CHAINS, len(self.frame.centre)))
        self.log_step = np.log(0.2)
        self.steps = 0
        self.jumps = self.frame.conditional is None
        self.mixture = None
        self.forget()

    def forget(self) -> None:
        self.n = 0
        self.divergences = 0
        self.stride = 1
        self.monitored: list[np.ndarray] = []
        self.kept: list[tuple[np.ndarray, ...]] = []

    def locate(self, points: np.ndarray) -> Located:
        shared = (self.member.problem, self.frame)
        return programs.in_blocks(locate, self.device, shared, points, ROUND * CHAINS)

    def rounds(
        self, count: int, accept: float | None = None
    ) -> Generator[Request, Any, list[Trace]]:
        """With `accept`, the step size adapts to it."""
        averaging = fresh_averaging(self.log_step)
        traces = []
        for _ in range(count):
            seed = self.generator.integers(2**32, size=2, dtype=np.uint32)
            chains = Chains(
                position=self.position,
                log_step=np.float64(self.log_step),
                averaging=averaging,
                adapting=np.bool_(accept is not None),
                target_accept=np.float64(accept or 0.8),
                seed=seed,
                mixture=self.mixture,
            )
            chains, trace = yield self.member.problem, self.frame, chains
            self.position, self.log_step, averaging = chains[:3]
            self.steps += int(trace.steps.sum())
            traces.append(trace)
        if accept is not None:
            self.log_step = averaging[1]
        return traces

    def warm_up(self, iterations: int, accept: float) -> Generator[Request, Any, None]:
        """Windows of a fifth, a fifth and two fifths shape the frame; the last fifth, the step."""
        self.mixture = standard_mixture(len(self.frame.centre)) if self.jumps else None
        fifth = max(iterations // ROUND // 5, 1)
        total = -(-iterations // ROUND)
        for i, count in enumerate(filter(None, (fifth, fifth, total - 3 * fifth))):
            traces = yield from self.rounds(count, accept)
            drawn = np.concatenate([trace.position for trace in traces])
            if i == 0:
                drawn = drawn[ROUND // 4 :]
            self.frame, self.position = reframed(self.frame, np.vstack(list(drawn)), self.position)
        yield from self.rounds(fifth, accept)
        self.forget()

    def draw(self, n: int) -> Generator[Request, Any, None]:
        """Until each chain has `n` draws. All are monitored, and evenly spaced ones are kept."""
        while self.n < n:
            (trace,) = yield from self.rounds(1)
            position = np.asarray(trace.position)
            potential = np.asarray(trace.potential)
            values = _monitored(self.member, self.locate(position.reshape(ROUND * CHAINS, -1)))
            self.monitored.append(np.stack(list(values.values()), 1).reshape(ROUND, CHAINS, -1))
            self.names = list(values)
            self.kept.append((self.n + np.arange(ROUND), position, potential))
            self.n += ROUND
            self.divergences += int(trace.diverged.sum())
            if self.jumps and self.n in _REFITS:
                self.mixture = fitted_mixture(np.concatenate([kept[1] for kept in self.kept]))
            shrinks = self.n > self.stride * max(_KEPT, 2 * self.per_chain)
            if shrinks:
                self.stride *= 2
            for i in range(len(self.kept)) if shrinks else [-1]:
                self.kept[i] = tuple(x[self.kept[i][0] % self.stride == 0] for x in self.kept[i])

    @property
    def draws(self) -> np.ndarray:
        return np.concatenate(self.monitored).swapaxes(0, 1)


def schedule(mode: Fit, device: Device, reporting: Reporting) -> Schedule:
    settings = mode.member.assessment.scenario.settings.nuts
    sampler = Sampler(mode, device, reporting.n_draws // CHAINS)
    enough = settings.effective_size or (8000 if sampler.jumps else 1000)
    diagnostics: dict[str, float] = {}
    status = Status.CONVERGED
    message = ""
    attempt = 0
    for attempt, caution in enumerate(_CAUTION, 1):
        yield from sampler.warm_up(
            attempt * settings.warmup, 1 - (1 - settings.target_accept) / caution
        )
        wanted = max(sampler.per_chain, 3 * ROUND)
        usual = max(settings.max_draws, wanted)
        while True:
            yield from sampler.draw(wanted)
            n = sampler.n
            draws = sampler.draws
            diverges = sampler.divergences > MAX_DIVERGENT * n * CHAINS
            short = enough / max(plain_size(draws).min(), 1)
            if short > 1 and n < usual and not diverges:
                wanted = min(int(n * min(1.05 * short, 1.5)), usual)
                continue
            status, message, diagnostics = _mixing(sampler, draws)
            if status == Status.CONVERGED or diverges or n >= _EXTENSION * usual:
                break
            wanted = min(2 * n, _EXTENSION * usual)
        if status != Status.DIVERGENCES:
            break
    diagnostics["stationary"] = float(stationary(sampler.draws).mean())
    diagnostics["mode_found"] = mode.converged
    fit = dataclasses.replace(
        mode,
        status=status,
        message=message,
        objective=np.nan,
        max_gradient=np.nan,
        evaluations=sampler.steps,
        attempts=attempt,
        sampling=diagnostics,
    )
    return _summarised(fit, sampler, reporting) if fit.converged else fit


def _monitored(member: Member, located: Located) -> dict[str, np.ndarray]:
    """The parameters, and the last year of the first series. Positive ones go on the log scale."""
    series, natural, derived = located.quantities
    name, first = next(iter(named_series(member, series).items()))
    values = named_parameters(member, natural, {k: v for k, v in derived.items() if k == "msy"})
    values[f"the last year's {name}"] = first[:, -1]
    signed = [free.name for free in member.assessment.free if free.support[0] < 0]
    with np.errstate(all="ignore"):
        return {k: v if k in signed else np.log(v) for k, v in values.items()}


def _mixing(sampler: Sampler, draws: np.ndarray) -> tuple[Status, str, dict[str, float]]:
    varies = np.ptp(draws, axis=(0, 1)) != 0
    varies[-1] = True
    names = np.array(sampler.names)[varies]
    r_hat, bulk, tail = diagnose(np.nan_to_num(draws[..., varies]))
    total = sampler.n * CHAINS
    count = sampler.divergences
    size = np.minimum(bulk, tail)
    diagnostics = {"r_hat": r_hat.max(), "ess_bulk": bulk.min(), "ess_tail": tail.min()}
    diagnostics = {key: float(value) for key, value in diagnostics.items()} | {
        "divergences": count,
        "draws": total,
    }
    remedy = "Give it a narrower prior or fix it, or raise `nuts.max_draws`."
    if count > MAX_DIVERGENT * total:
        message = f"{count / total:.1%} of the draws diverged, so part of the posterior is missed."
        return Status.DIVERGENCES, f"{message} Use narrower priors, above all on sds.", diagnostics
    if r_hat.max() > MAX_R_HAT:
        message = f"The chains disagree on {names[r_hat.argmax()]}: R-hat is {r_hat.max():.3f}."
        return Status.R_HAT, f"{message} {remedy}", diagnostics
    if size.min() < MIN_EFFECTIVE:
        message = f"The effective sample size of {names[size.argmin()]} is {size.min():.0f}."
        return Status.EFFECTIVE_SIZE, f"{message} {remedy}", diagnostics
    return Status.CONVERGED, f"{count} of {total} draws diverged." if count else "", diagnostics


def _summarised(fit: Fit, sampler: Sampler, reporting: Reporting) -> Fit:
    _, points, potentials = (np.concatenate(part) for part in zip(*sampler.kept, strict=True))
    points = points.swapaxes(0, 1)
    potentials = potentials.T
    located = sampler.locate(np.vstack(list(points)))

    def potential(proposals: np.ndarray) -> np.ndarray:
        return np.asarray(sampler.locate(proposals).potential)

    head = len(sampler.frame.dense)
    value, error = log_integral(points, potentials, potential, head, sampler.generator)

    n = points.shape[1]
    count = sampler.per_chain if fit.member.run == "base" else _REFIT_DRAWS
    rows = (n * np.arange(CHAINS)[:, None] + np.arange(count) * n // count).ravel()
    return dataclasses.replace(
        fit,
        objective=-value - log_volume(sampler.frame),
        estimates=from_draws(fit.member, located.quantities, reporting.interval),
        sampling={**fit.sampling, "objective_se": error},
        posterior=Joint(np.asarray(located.theta)[rows], np.asarray(located.states)[rows]),
        conditional=fit.conditional if fit.member.run == "base" else None,
    )
