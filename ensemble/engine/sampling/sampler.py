"""Runs sampled members through NUTS, a round at a time, refilling each lane as it finishes."""

import threading
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from functools import partial

import numpy as np

from ....kernels.sampling.nuts import sample
from ...hardware import programs
from ...hardware.devices import Device, Hardware, out_of_memory
from ..fit import Fit, Reporting
from ..optimising.lanes import take_from
from .schedule import Request, Schedule, schedule

_MOST_MEMBERS = 1024  # with their chains, as many lanes as the optimiser's widest batch


def sampling_tasks(
    modes: Sequence[Fit],
    hardware: Hardware,
    reporting: Reporting,
    deliver: Callable[[Fit], None],
    stop: threading.Event,
) -> list[Callable[[], None]]:
    """On a CPU a batch is one member's chains, since more would only wait for the deepest tree."""
    queues: dict[Hashable, deque[Fit]] = {}
    for mode in sorted(modes, key=lambda fit: (fit.member.replicate, fit.name)):
        queues.setdefault(programs.structure(mode.member.problem), deque()).append(mode)
    tasks = []
    for queue in queues.values():
        each = -(-len(queue) // len(hardware.workers))
        width = 1 if hardware.is_narrow else min(2 ** int(np.ceil(np.log2(each))), _MOST_MEMBERS)
        for device in hardware.workers[: -(-len(queue) // width)]:
            tasks.append(partial(_work, queue, device, width, reporting, deliver, stop))
    return tasks


def _work(
    queue: deque[Fit],
    device: Device,
    width: int,
    reporting: Reporting,
    deliver: Callable[[Fit], None],
    stop: threading.Event,
) -> None:
    waiting: deque[tuple[Schedule, Request]] = deque()
    while not stop.is_set():
        while len(waiting) < width:
            mode = take_from(queue)
            if mode is None:
                break
            plan = schedule(mode, device, reporting)
            waiting.append((plan, next(plan)))
        if not waiting:
            return
        batch = list(waiting)[:width]
        try:
            outcomes = programs.call(sample, device, *programs.stack([r for _, r in batch], width))
        except Exception as error:
            if not out_of_memory(error) or width == 1:
                raise
            width //= 2
            continue
        for lane in range(len(batch)):
            plan, _ = waiting.popleft()
            try:
                waiting.append((plan, plan.send(programs.take(outcomes, lane))))
            except StopIteration as end:
                deliver(end.value)
