"""Runs members of one structure through a fixed number of lanes, refilling each as it finishes."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from ....kernels.laplace.optimiser import Lane, with_estimated_hessian, without_hessian
from ...hardware.devices import CPU_LANES, Device, narrower, out_of_memory
from ..fit import Fit
from ..members import Member
from .attempts import Attempts
from .batch import Batch, DeviceBatch, Entry
from .judging import judge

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
    device: Device,
    width: int,
    finished: Callable[[Fit], None],
    stop: threading.Event,
) -> Effort:
    """One worker's loop. Several workers may share a queue.

    The batch is halved if memory runs out, and the last few members move to a narrower one.
    """
    effort = Effort()
    held = deque[Job]()

    def following() -> Job | None:
        return take_from(held) or take_from(queue)

    while (held or queue) and not stop.is_set():
        jobs: dict[int, Job] = {}
        try:
            _run(jobs, following, device, width, finished, stop, effort)
            width = narrower(device, width)
        except Exception as error:
            if not out_of_memory(error) or width == 1:
                raise
            width //= 2
        held.extend(jobs.values())
    return effort


def _run(
    jobs: dict[int, Job],
    following: Callable[[], Job | None],
    device: Device,
    width: int,
    finished: Callable[[Fit], None],
    stop: threading.Event,
    effort: Effort,
) -> None:
    """Whatever is unfinished at the end is left in `jobs`, with its progress."""
    batch: Batch | None = None
    fresh: set[int] = set()  # lanes whose job has a start that the batch lacks
    few = narrower(device, width) % width
    try:
        while not stop.is_set():
            for i in range(width):
                job = None if i in jobs else following()
                if job:
                    jobs[i] = job
                    fresh.add(i)
            if len(jobs) <= few:
                return
            entries = {i: _entry(jobs[i]) for i in sorted(fresh)}
            if batch is None:
                shares_memory = device.platform == "cpu" and width <= CPU_LANES
                kind = Batch if shares_memory else DeviceBatch
                batch = kind(list(entries.values()), width, device)
            else:
                batch.put(entries)
            fresh.clear()

            # A round costs about one more tick, so it waits for a sixteenth of the lanes, or two.
            freed = max(width // 16, 2 if len(jobs) == width else 1)
            running, plausible, ticks = batch.advance(max(len(jobs) - freed, 0))
            effort.total += width * ticks
            ended = [i for i in sorted(jobs) if not running[i]]
            for i, lane in zip(ended, batch.take(ended), strict=True):
                effort.useful += int(lane.ticks)
                job = jobs[i]
                if not job.member.finds_errors:
                    lane = with_estimated_hessian(lane)
                try:
                    job.lane = job.attempts.send(judge(job.member, lane, plausible[i]))
                    fresh.add(i)
                except StopIteration as end:
                    del jobs[i]
                    finished(end.value)
    finally:
        if batch:
            begun = [i for i in jobs if i not in fresh]
            for i, lane in zip(begun, batch.saved(begun), strict=True):
                jobs[i].lane = lane


def _entry(job: Job) -> Entry:
    return job.member.problem, job.lane if job.member.finds_errors else without_hessian(job.lane)


def take_from(queue: deque[T]) -> T | None:
    try:
        return queue.popleft()
    except IndexError:
        return None
