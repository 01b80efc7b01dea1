"""Fits any members on this machine: grouped by structure, and spread over its devices."""

import threading
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np

from ...kernels.laplace.solvers import advance_for, summarise_for
from ...kernels.problem import Problem, Quantities
from ..hardware import activity, environment, programs
from ..hardware.devices import Hardware, out_of_memory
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
        self.hardware, self.reporting, self.expected = hardware, reporting, expected
        self.effort = Effort()
        self._widths: dict[Hashable, int] = {}

    @property
    def device(self) -> Any:
        return self.hardware.workers[0]

    def fit(self, members: Sequence[Member], deliver: Deliver) -> None:
        """Each fit is delivered, from any thread, as soon as it is complete."""
        stop, modes = threading.Event(), []

        def summarised(fit: Fit) -> None:
            (modes.append if fit.member.sampled and fit.theta is not None else deliver)(fit)

        def work(queue: deque[Job], device: Any, width: int) -> Effort:
            pending: list[Fit] = []

            def optimised(fit: Fit) -> None:
                if fit.converged or (fit.member.sampled and fit.theta is not None):
                    pending.append(fit)
                else:
                    summarised(fit)
                if len(pending) == width:
                    flush()

            def flush() -> None:
                self._summarise([f for f in pending if f.member.finds_errors], device, width)
                _add_estimates([f for f in pending if not f.member.finds_errors], device, width)
                while pending:
                    summarised(pending.pop())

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
        queue, stop = deque(tasks), threading.Event()

        def work(device: Any) -> None:
            while not stop.is_set() and (task := take_from(queue)):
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

    def condition(self, fit: Fit) -> None:
        """Give a fit that was stored, or made elsewhere, the factor of its states' Hessian."""
        if fit.conditional is None:
            inputs = programs.stack([_inputs(fit)], self.width(fit.member))
            summarise = summarise_for(fit.member.problem.model)
            fit.conditional = programs.take(programs.call(summarise, self.device, *inputs)[1], 0)

    def width(self, member: Member) -> int:
        key = programs.structure(member.problem)
        if key not in self._widths:

            def memory(width: int) -> int:
                problems = programs.stack([member.problem], width)
                lanes = programs.stack([next(attempts(member))], width)
                advance = advance_for(member.problem.model, self.device.platform)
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
                activity.wait_for(futures := [pool.submit(task) for task in tasks])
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
        work: Callable[[deque[Job], Any, int], Effort],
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
            member, width = queue[0].member, self.width(queue[0].member)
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
        summarise = summarise_for(member.problem.model)
        programs.compiled(summarise, self.device, *programs.stack([like], width))

    def _summarise(self, fits: Sequence[Fit], device: Any, width: int) -> None:
        if not fits:
            return
        try:
            inputs = programs.stack([_inputs(fit) for fit in fits], width)
            summarise = summarise_for(fits[0].member.problem.model)
            summaries, conditionals = programs.call(summarise, device, *inputs)
        except Exception as error:
            if not out_of_memory(error) or width == 1:
                raise
            for first in range(0, len(fits), width // 2):
                self._summarise(fits[first : first + width // 2], device, width // 2)
            return
        for lane, fit in enumerate(fits):
            if fit.member.run == "base" or fit.member.sampled:
                fit.conditional = programs.take(conditionals, lane)
            if not fit.member.sampled:
                summary = programs.take(summaries, lane)
                fit.estimates = from_summary(
                    fit.member, summary, self.reporting.interval, fit.at_limit | fit.undetermined
                )
                if fit.estimates is None:
                    fit.status = "hessian"
                    fit.message = "A standard error is not finite. Estimate fewer parameters."


def _quantities(problems: Problem, theta: Any, states: Any) -> Quantities:
    return jax.vmap(Problem.quantities)(problems, theta, states)


def _add_estimates(fits: Sequence[Fit], device: Any, width: int) -> None:
    """For fits without standard errors."""
    if not fits:
        return
    inputs = programs.stack([(fit.member.problem, fit.theta, fit.states) for fit in fits], width)
    found = programs.call(_quantities, device, *inputs)
    for lane, fit in enumerate(fits):
        fit.estimates = without_errors(fit.member, programs.take(found, lane))
        if fit.estimates is None:
            fit.status, fit.message = "implausible", "An estimate is not finite. Check the data."


def _inputs(fit: Fit) -> tuple[Any, ...]:
    return fit.member.problem, fit.theta, fit.states, fit.covariance
