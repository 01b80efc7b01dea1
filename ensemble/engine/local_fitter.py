"""Fits any members on this machine: grouped by structure, and spread over its devices."""

import dataclasses
import threading
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from ...kernels.laplace.status import Status
from ...kernels.problem import Problem, Quantities
from ..hardware import activity, environment, programs
from ..hardware.devices import Device, Hardware, out_of_memory
from .estimates import from_summary, without_errors
from .fit import Fit, Reporting
from .members import Member
from .optimising.attempts import attempts
from .optimising.lanes import Effort, Job, run_lanes, take_from
from .tasks import AbstractTask, Done

with environment.restored():  # it sets KMP_DUPLICATE_LIB_OK
    from threadpoolctl import threadpool_limits

Deliver = Callable[[Fit], None]


class LocalFitter:
    """`expected` is about how many fits each structure will have, from which batches are sized."""

    def __init__(self, hardware: Hardware, reporting: Reporting, expected: int = 1) -> None:
        self.hardware = hardware
        self.reporting = reporting
        self.expected = expected
        self.effort = Effort()
        self._widths: dict[Hashable, int] = {}

    @property
    def device(self) -> Device:
        return self.hardware.workers[0]

    def fit(self, members: Sequence[Member], deliver: Deliver) -> None:
        """Each fit is delivered, from any thread, as soon as it is complete."""
        stop = threading.Event()
        modes: list[Fit] = []  # from which to sample

        def summarised(fit: Fit) -> None:
            if fit.member.sampled and fit.has_mode:
                modes.append(fit)
            else:
                deliver(fit)

        def work(queue: deque[Job], device: Device, width: int) -> Effort:
            pending: list[Fit] = []

            def optimised(fit: Fit) -> None:
                if fit.converged or (fit.member.sampled and fit.has_mode):
                    pending.append(fit)
                else:
                    deliver(fit)
                if len(pending) == width:
                    flush()

            def flush() -> None:
                with_errors = [fit for fit in pending if fit.member.finds_errors]
                others = [fit for fit in pending if not fit.member.finds_errors]
                pending.clear()
                for fit in self._summarised(with_errors, device, width):
                    summarised(fit)
                for fit in _estimated(others, device, width):
                    deliver(fit)

            effort = run_lanes(queue, device, width, optimised, stop)
            if not stop.is_set():
                flush()
            return effort

        self._run_queues(members, work, stop, compile_summaries=True)
        if modes:
            from .sampling.sampler import sampling_tasks

            self.in_parallel(
                sampling_tasks(modes, self.hardware, self.reporting, deliver, stop), stop
            )

    @property
    def uses_cards(self) -> bool:
        return self.device.platform != "cpu"

    def run(self, tasks: Sequence[AbstractTask], done: Done) -> None:
        """Each task's records are delivered, from any thread, as soon as it is complete."""
        queue = deque(tasks)
        stop = threading.Event()

        def work(device: Device) -> None:
            while not stop.is_set():
                task = take_from(queue)
                if task is None:
                    return
                done(task, task.run(self.hardware, device))

        self.in_parallel([partial(work, device) for device in self.hardware.workers], stop)

    def optimise(self, members: Sequence[Member]) -> list[Fit]:
        """Optima and statuses alone, without standard errors. Keeps the order."""
        fits: dict[Member, Fit] = {}
        stop = threading.Event()

        def keep(fit: Fit) -> None:
            fits[fit.member] = fit

        self._run_queues(members, partial(run_lanes, finished=keep, stop=stop), stop)
        return [fits[member] for member in members]

    def conditioned(self, fit: Fit) -> Fit:
        """With the factor of its states' Hessian, which a fit that was stored or sent lacks."""
        if fit.conditional is not None:
            return fit
        inputs = programs.stack([_inputs(fit)], self.width(fit.member))
        _, conditionals = programs.call(fit.member.solver.summarise, self.device, *inputs)
        return dataclasses.replace(fit, conditional=programs.take(conditionals, 0))

    def width(self, member: Member) -> int:
        key = programs.structure(member.problem)
        if key not in self._widths:

            def memory(width: int) -> int:
                problems = programs.stack([member.problem], width)
                lanes = programs.stack([next(attempts(member))], width)
                advance = member.solver.advance(self.device.platform)
                return programs.memory(advance, self.device, problems, lanes, np.int32(0))

            self._widths[key] = self.hardware.width(self.expected, memory)
        return self._widths[key]

    def in_parallel(
        self, tasks: Sequence[Callable[[], Any]], stop: threading.Event | None = None
    ) -> list[Any]:
        """Each task has a core, so BLAS must start no threads: they would spin while they wait.

        An interruption does not wait for the running tasks, since a compilation cannot be stopped.
        """
        pool = ThreadPoolExecutor(len(self.hardware.workers))
        with threadpool_limits(1, "blas"):
            try:
                futures = [pool.submit(task) for task in tasks]
                activity.wait_for(futures)
            except BaseException as error:
                if stop:
                    stop.set()
                pool.shutdown(wait=False, cancel_futures=True)
                if isinstance(error, Exception):
                    activity.interruptibly(pool.shutdown)
                raise
            pool.shutdown()
        return [future.result() for future in futures]

    def _run_queues(
        self,
        members: Sequence[Member],
        work: Callable[[deque[Job], Device, int], Effort],
        stop: threading.Event,
        compile_summaries: bool = False,
    ) -> None:
        queues: dict[Hashable, deque[Job]] = {}
        # Bootstrap refits are the quickest, so they go last and nothing holds up the end.
        for member in sorted(members, key=lambda member: member.run == "bootstrap"):
            plan = attempts(member)
            queue = queues.setdefault(programs.structure(member.problem), deque())
            queue.append(Job(member, plan, next(plan)))
        tasks = []
        for queue in queues.values():
            member = queue[0].member
            width = self.width(queue[0].member)
            first, *others = self.hardware.workers[: -(-len(queue) // width)]
            tasks.append(partial(work, queue, first, width))
            if compile_summaries:  # on a second core, while the first compiles the search
                tasks.append(partial(self._compile_summary, member, width))
            tasks += [partial(work, queue, device, width) for device in others]
        for effort in filter(None, self.in_parallel(tasks, stop)):
            self.effort.useful += effort.useful
            self.effort.total += effort.total

    def _compile_summary(self, member: Member, width: int) -> None:
        n = len(member.estimated)
        like = (member.problem, np.zeros(n), member.assessment.states, np.eye(n))
        programs.compiled(member.solver.summarise, self.device, *programs.stack([like], width))

    def _summarised(self, fits: Sequence[Fit], device: Device, width: int) -> list[Fit]:
        """With their estimates and standard errors."""
        if not fits:
            return []
        try:
            inputs = programs.stack([_inputs(fit) for fit in fits], width)
            summarise = fits[0].member.solver.summarise
            summaries, conditionals = programs.call(summarise, device, *inputs)
        except Exception as error:
            if not out_of_memory(error) or width == 1:
                raise
            half = width // 2
            halves = [fits[first : first + half] for first in range(0, len(fits), half)]
            return [fit for some in halves for fit in self._summarised(some, device, half)]
        summarised = []
        for lane, fit in enumerate(fits):
            if fit.member.run == "base" or fit.member.sampled:
                fit = dataclasses.replace(fit, conditional=programs.take(conditionals, lane))
            if not fit.member.sampled:
                summary = programs.take(summaries, lane)
                held = fit.at_limit | fit.undetermined
                estimates = from_summary(fit.member, summary, self.reporting.interval, held)
                fit = dataclasses.replace(fit, estimates=estimates)
                if estimates is None:
                    message = "A standard error is not finite. Estimate fewer parameters."
                    fit = dataclasses.replace(fit, status=Status.HESSIAN, message=message)
            summarised.append(fit)
        return summarised


def _quantities(problems: Problem, theta: Array, states: Array) -> Quantities:
    return jax.vmap(Problem.quantities)(problems, theta, states)


def _estimated(fits: Sequence[Fit], device: Device, width: int) -> list[Fit]:
    """With their estimates, but no standard errors."""
    if not fits:
        return []
    inputs = programs.stack([(fit.member.problem, fit.theta, fit.states) for fit in fits], width)
    quantities = programs.call(_quantities, device, *inputs)
    estimated = []
    for lane, fit in enumerate(fits):
        estimates = without_errors(fit.member, programs.take(quantities, lane))
        if estimates is None:
            message = "An estimate is not finite. Check the data."
            estimated.append(dataclasses.replace(fit, status=Status.IMPLAUSIBLE, message=message))
        else:
            estimated.append(dataclasses.replace(fit, estimates=estimates))
    return estimated


def _inputs(fit: Fit) -> tuple[Problem, np.ndarray, np.ndarray, np.ndarray]:
    return fit.member.problem, fit.theta, fit.states, fit.covariance
