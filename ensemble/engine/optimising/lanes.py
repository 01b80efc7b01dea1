"""Runs members of one structure through a fixed number of lanes, refilling each as it finishes."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ....kernels.laplace.optimiser import Lane, Stage, advance
from ...hardware import programs
from ...hardware.devices import CPU_LANES, out_of_memory
from ..fit import Fit
from ..members import Member
from .attempts import Attempts
from .convergence import judge

T = TypeVar("T")


@dataclass
class Job:
    member: Member
    attempts: Attempts
    lane: Lane


@dataclass
class Effort:
    """Evaluations that served a member, out of all that the lanes made."""

    useful: int = 0
    total: int = 0


def run_lanes(
    queue: deque[Job],
    device: Any,
    width: int,
    finished: Callable[[Fit], None],
    stop: threading.Event,
) -> Effort:
    """One worker's loop. Several workers may share a queue.

    The batch is halved if memory runs out, and the last few members move to a narrower one.
    """
    effort, held = Effort(), deque[Job]()
    while (held or queue) and not stop.is_set():
        jobs: dict[int, Job] = {}
        try:
            _run(
                jobs,
                lambda: take_from(held) or take_from(queue),
                device,
                width,
                finished,
                stop,
                effort,
            )
            width = max(width // 8, min(width, CPU_LANES))
        except Exception as error:
            if not out_of_memory(error) or width == 1:
                raise
            width //= 2
        held.extend(jobs.values())
    return effort


def _run(
    jobs: dict[int, Job],
    following: Callable[[], Job | None],
    device: Any,
    width: int,
    finished: Callable[[Fit], None],
    stop: threading.Event,
    effort: Effort,
) -> None:
    """Whatever is unfinished at the end is left in `jobs`, with its progress."""
    problems: Any = None
    lanes: Any = None
    program: Any = None
    try:
        while not stop.is_set():
            for i in range(width):
                if i not in jobs and (job := following()):
                    jobs[i] = job
                    if problems is None:
                        problems = programs.stack([job.member.problem], width)
                        lanes = programs.stack([job.lane], width)
                        lanes.stage[:] = Stage.FINISHED
                    programs.put(problems, i, job.member.problem)
                    programs.put(lanes, i, job.lane)
            if len(jobs) <= (width // 8 if width > CPU_LANES else 0):
                return

            # A round ends when a sixteenth of the lanes are free: on a CPU, when one is.
            until = np.int32(max(len(jobs) - max(width // 16, 1), 0))
            program = program or programs.compiled(advance, device, problems, lanes, until)
            lanes, plausible, ticks = program(problems, lanes, until)
            effort.total += width * int(ticks)

            for i in np.flatnonzero(~lanes.running).tolist():
                if (job := jobs.get(i)) is None:
                    continue
                effort.useful += int(lanes.ticks[i])
                try:
                    outcome = judge(job.member, programs.take(lanes, i), plausible[i])
                    programs.put(lanes, i, job.attempts.send(outcome))
                except StopIteration as end:
                    del jobs[i]
                    finished(end.value)
    finally:
        if lanes is not None:
            for i, job in jobs.items():
                job.lane = programs.take(lanes, i)


def take_from(queue: deque[T]) -> T | None:
    try:
        return queue.popleft()
    except IndexError:
        return None
