"""As much of Ray as Shoal uses. Each actor is a thread of this process."""

import concurrent.futures as futures
import os
import signal
import sys
import threading
from types import SimpleNamespace


class RayError(Exception):
    pass


class RayTaskError(RayError):
    pass


class FakeRay:
    """`before(actor, method)` runs ahead of each call, and may wait or raise."""

    exceptions = SimpleNamespace(RayError=RayError, RayTaskError=RayTaskError)

    def __init__(self, *nodes, free=None, before=lambda actor, method: None):
        self.resources, self.before, self.actors = nodes, before, []
        totals = {kind: sum(node.get(kind, 0) for node in nodes) for kind in ("CPU", "GPU")}
        self.free, self.joined = totals | (free or {}), False
        self.constants = SimpleNamespace(ENABLE_RAY_CLUSTER=True)

    def install(self, monkeypatch):
        monkeypatch.setitem(sys.modules, "ray", self)
        monkeypatch.setitem(sys.modules, "ray._private.ray_constants", self.constants)
        return self

    __spec__ = None

    def is_initialized(self):
        return self.joined

    def init(self, address, **options):
        """Changes the process as Ray does."""
        self.joined, self.options, self.environment = True, options, dict(os.environ)
        self.reaches_out = self.constants.ENABLE_RAY_CLUSTER
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(number))
        os.environ["PYTHONBREAKPOINT"] = "ray.util.rpdb.set_trace"
        self.before(None, "init")

    def shutdown(self):
        self.joined = False
        signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def nodes(self):
        return [{"Alive": True, "Resources": node} for node in self.resources]

    def available_resources(self):
        free = dict(self.free)
        for actor in self.actors:
            for kind in free:
                free[kind] -= actor.request.get(f"num_{kind.lower()}s", 0) * actor.alive
        return {kind: float(count) for kind, count in free.items() if count > 0}

    def remote(self, **request):
        return lambda kind: SimpleNamespace(
            remote=lambda *given: Actor(self, request, kind(*given))
        )

    def wait(self, answers, num_returns=1, timeout=None):
        assert timeout is not None and 0 < num_returns <= len(answers)
        futures.wait(answers, timeout, futures.FIRST_COMPLETED)
        ready = [answer for answer in answers if answer.done()][:num_returns]
        return ready, [answer for answer in answers if answer not in ready]

    def get(self, answer):
        return answer.result(0)

    def kill(self, actor):
        actor.alive = False
        actor.killed.set()
        actor.thread.shutdown(wait=False)


class Actor:
    def __init__(self, ray, request, worker):
        self.ray, self.request, self.worker, self.number = ray, request, worker, len(ray.actors)
        self.thread, self.killed, self.alive = (
            futures.ThreadPoolExecutor(1),
            threading.Event(),
            True,
        )
        ray.actors.append(self)

    def __getattr__(self, method):
        def call(*arguments):
            self.ray.before(self, method)
            try:
                return getattr(self.worker, method)(*arguments)
            except Exception as error:
                raise RayTaskError(f"Traceback\n{error!r}") from error

        return SimpleNamespace(remote=lambda *arguments: self.thread.submit(call, *arguments))
