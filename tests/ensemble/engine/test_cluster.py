"""The cluster's decisions, on a fake Ray. test_resume.py starts a real one."""

import contextlib
import dataclasses
import os
import platform
import signal
import threading
import time
from types import SimpleNamespace

import pytest
from fake_ray import FakeRay, RayError, RayTaskError
from helpers import member_of

from shoal.ensemble import InputError, run
from shoal.ensemble.engine import ray_worker
from shoal.ensemble.engine.cluster import Cluster
from shoal.ensemble.engine.fit import Fit, Reporting
from shoal.ensemble.engine.ray_session import Session, connect
from shoal.ensemble.hardware import activity, backends, cache, machine_code
from shoal.kernels.laplace.status import Status


@pytest.fixture
def fit(linear, monkeypatch):
    """Gives six members to a cluster whose workers only call `work` with each."""
    base = member_of(linear())
    members = [dataclasses.replace(base, replicate=i) for i in range(6)]

    def fit(ray, work=lambda _: None, kind="auto", cores=None, timeout=60.0):
        def fit_all(members, deliver):
            for member in members:
                work(member)
                deliver(Fit(member, Status.CONVERGED))

        monkeypatch.setattr(ray_worker, "LocalFitter", lambda *_: SimpleNamespace(fit=fit_all))
        cluster, fits = Cluster(Session(ray, {}), kind, cores, timeout, Reporting(0.9, 8), 6), []
        with contextlib.closing(cluster):
            cluster.fit(members, fits.append)
        assert sorted(one.member.replicate for one in fits) == list(range(6))
        assert not any(actor.alive for actor in ray.actors)
        return cluster, {one.status.label for one in fits}

    return fit


def test_workers_are_counted_from_what_is_free(fit):
    cluster, _ = fit(FakeRay({"CPU": 8, "GPU": 2}, {"CPU": 8}, free={"CPU": 9, "GPU": 0}))
    assert cluster.description == "2 Ray workers with 4 CPU cores each"
    cluster, _ = fit(FakeRay({"CPU": 8}, free={"CPU": 0}))
    assert cluster.description.startswith("1 Ray") and "had to wait" in cluster.notices[0]


def test_a_worker_that_ray_never_places_holds_up_nothing(fit):
    ray = FakeRay({"CPU": 2}, before=lambda actor, _: actor.number and actor.killed.wait())
    cluster, statuses = fit(ray)
    assert (len(ray.actors), statuses, cluster.notices) == (2, {"converged"}, [])


def test_queueing_compiling_and_long_work_are_not_silence(fit):
    def work(member):
        if member.replicate == 0:
            with activity.compiling("advance"):
                time.sleep(0.7)
        for _ in range(70 * (member.replicate == 1)):
            time.sleep(0.01)
            activity.step()

    ray = FakeRay({"CPU": 1}, before=lambda _, method: method == "identify" and time.sleep(0.7))
    cluster, statuses = fit(ray, work, timeout=0.5)
    assert (len(ray.actors), statuses, cluster.notices) == (1, {"converged"}, [])


def test_a_worker_that_answers_but_is_stuck_loses_only_its_unfinished_fits(fit):
    ray, begun = FakeRay({"CPU": 1}), []

    def work(member):
        begun.append(member.replicate)
        if begun == [0, 1, 2]:
            ray.actors[0].killed.wait()
            raise SystemExit

    cluster, statuses = fit(ray, work, timeout=0.5)
    assert (begun, statuses) == ([0, 1, 2, 2, 3, 4, 5], {"converged"})
    assert cluster.notices == [
        "A Ray worker gave no answer in 0.5 s. Its fits were given to a new one."
    ]


def test_a_workers_notice_about_machine_code_arrives_once(fit, monkeypatch):
    monkeypatch.setattr(machine_code, "notices", lambda: ["It crashed."])
    cluster, _ = fit(FakeRay({"CPU": 2}))
    assert cluster.notices == [f"On {platform.node()}: It crashed."]


def failing(method, error):
    def before(_, called):
        if called == method:
            raise error

    return FakeRay({"CPU": 1}, before=before)


def test_fits_get_a_status_after_three_deaths_and_a_bug_is_raised(fit):
    _, statuses = fit(ray := failing("fit", RayError()))
    assert (len(ray.actors), statuses) == (3, {"worker_lost"})
    with pytest.raises(RayTaskError, match="ZeroDivisionError"):
        fit(FakeRay({"CPU": 1}), lambda _: 1 / 0)


def test_a_node_with_no_shoal_or_another_is_named(fit, monkeypatch):
    with pytest.raises(InputError, match=r"could not start \(No module named 'shoal'\), 3 times"):
        fit(failing("identify", RayError("Traceback\nNo module named 'shoal'\n")))
    monkeypatch.setattr(ray_worker.Worker, "identify", lambda _: ("node7", "0.1.0 (0badc0de)"))
    with pytest.raises(InputError, match=r"node7 has Shoal 0\.1\.0 \(0badc0de\), and this one"):
        fit(FakeRay({"CPU": 1}))


def test_a_gpu_that_ray_sees_and_jax_does_not(fit, monkeypatch):
    monkeypatch.setattr(backends, "gpus", tuple)
    monkeypatch.setattr(backends, "_failures", ["the driver is too old"])
    cluster, statuses = fit(FakeRay({"CPU": 4, "GPU": 1}))
    assert (statuses, cluster.description) == ({"converged"}, "2 Ray workers with 2 CPU cores each")
    assert "JAX cannot use: the driver is too old" in cluster.notices[0]
    with pytest.raises(InputError, match=r"the driver is too old.*--device cpu"):
        fit(FakeRay({"CPU": 4, "GPU": 1}), kind="gpu")


def test_one_bad_card_leaves_the_work_to_the_others(fit, monkeypatch):
    bad, told = threading.local(), threading.Event()

    def before(actor, method):
        bad.card = actor.number == 0
        if method == "open" and actor.number:
            told.wait()
            time.sleep(0.05)

    monkeypatch.setattr(backends, "gpus", lambda: told.set() if bad.card else (backends.cpu(),))
    cluster, statuses = fit(FakeRay({"CPU": 4, "GPU": 2}, before=before), kind="gpu")
    assert (statuses, cluster.description) == ({"converged"}, "1 Ray workers with 1 GPU each")


@pytest.fixture
def terminations():
    received = []
    earlier = signal.signal(signal.SIGTERM, lambda number, _: received.append(number))
    yield received
    signal.signal(signal.SIGTERM, earlier)


def test_run_leaves_the_callers_handlers_and_environment(linear, monkeypatch, terminations):
    def state():
        return dict(os.environ), signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)

    during = []
    ray = FakeRay({"CPU": 2}, before=lambda _, m: m == "fit" and during.append(state()[1:]))
    ray.install(monkeypatch)
    study, before = linear(runs={"bootstrap": 3}), state()
    assert run(study, ray="local").series.equals(run(study).series)
    assert state() == before and set(during) == {before[1:]} and not ray.joined


def test_a_sigterm_while_ray_starts_reaches_the_callers_handler(monkeypatch, terminations):
    ray = FakeRay(before=lambda *_: signal.raise_signal(signal.SIGTERM)).install(monkeypatch)
    with pytest.raises(SystemExit), connect("local"):
        pass
    assert terminations == [signal.SIGTERM] and not ray.joined


def test_local_stays_on_the_machine_though_ray_was_imported_or_joined(monkeypatch):
    ray = FakeRay({"CPU": 1}, {"CPU": 1}).install(monkeypatch)
    with connect("local"):
        assert not ray.reaches_out and ray.options["_node_ip_address"] == "127.0.0.1"
        with pytest.raises(InputError, match="stays on this machine"), connect("local"):
            pass
    assert ray.constants.ENABLE_RAY_CLUSTER


def test_local_workers_keep_the_users_cache(monkeypatch):
    for name in ("SHOAL_CACHE", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    ray, own, home = FakeRay().install(monkeypatch), cache.chosen_folder(), os.path.expanduser("~")
    with connect("local") as session:
        os.environ.update(ray.environment)  # what a worker inherits from the head
        assert os.path.expanduser("~") != home
        ray_worker.Worker(session.environment)
        assert (cache.chosen_folder(), os.path.expanduser("~")) == (own, home)
