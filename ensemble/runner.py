"""A study from start to finish."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from ..scenarios.errors import InputError
from ..scenarios.preparation.prepare import Prepared, prepare
from ..scenarios.study.study import Study
from .appraisal.diagnostics.recovery import ensemble_recovery_rows
from .appraisal.reported_catch import catch_rows
from .appraisal.scenario import appraise
from .engine.cluster import Cluster
from .engine.engine import Engine
from .engine.fit import CHAINS, Fit, Reporting
from .engine.local_fitter import LocalFitter
from .engine.ray_session import connect
from .engine.store import Store
from .hardware import activity, machine_code
from .hardware.devices import Hardware
from .pooling.weight_rules import check_weights
from .pooling.weighted_ensemble import weighted_ensemble
from .pooling.weighting import Weighting
from .report.figures import assistants
from .results.claim import CHUNKS, claimed
from .results.default_folder import DefaultFolder, owner_name
from .results.manifest import manifest_of
from .runs.plan import fit_bases, fit_refits
from .uncertainty.distributions import ENSEMBLE

if TYPE_CHECKING:
    from .results.results import Results

Progress = Callable[[int], contextlib.AbstractContextManager[Callable[[Fit], None]]]
"""Given the number of fits to come, yields a function to call with each one that is finished."""


def no_progress(_: int) -> contextlib.AbstractContextManager[Callable[[Fit], None]]:
    return contextlib.nullcontext(lambda _: None)


def run_study(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str] | DefaultFolder | None = None,
    *,
    device: str = "auto",
    ray: str | None = None,
    worker_cores: int | None = None,
    worker_timeout: float = 3600.0,
    report: bool = True,
    progress: Progress = no_progress,
) -> "Results":
    """What `shoal.ensemble.run` does."""
    prepared = prepare(study if isinstance(study, Study) else Study.from_file(study))
    notices = [*prepared.notices, *check_weights(prepared)]
    n_fits = prepared.study.n_fits
    if prepared.evaluation:
        n_fits += prepared.evaluation.most_refits(prepared.procedures.values())
    if worker_timeout <= 0 or (worker_cores is not None and worker_cores < 1):
        raise InputError("The workers' cores and timeout must be above zero. Correct them.")
    with contextlib.ExitStack() as stack:
        joined = ray and stack.enter_context(connect(ray))  # it forks, so before JAX has threads
        hardware = Hardware.find("cpu" if ray and device == "gpu" else device)
        if device == "auto":
            hardware = hardware.for_work(n_fits)
        folder = store = cluster = None
        if out is not None:
            folder = out.choose() if isinstance(out, DefaultFolder) else Path(out)
            stack.enter_context(claimed(folder, owner_name(prepared.study.file, folder)))
            store = Store(folder / CHUNKS)
            stack.callback(store.close)
        fitter = fitter_for(prepared, hardware)
        if joined:
            options = (device, worker_cores, worker_timeout, fitter.reporting, fitter.expected)
            cluster = Cluster(joined, *options)
            stack.callback(cluster.close)
        finished: Callable[[Fit], None] = stack.enter_context(progress(n_fits))
        has_report = out is not None and report
        stack.enter_context(activity.meanwhile(partial(_import_later_steps, has_report)))

        def prepare_report() -> None:
            if has_report:
                stack.enter_context(assistants.started_early())

        engine = Engine(prepared, fitter, cluster, store, finished)
        results = fit_and_pool(engine, notices, after_fits=prepare_report)
        events = [
            *(store.notices if store else ()),
            *(cluster.notices if cluster else ()),
            *machine_code.notices(),
        ]
        events += [hardware.notice] if hardware.notice and not cluster else []
        results.manifest |= {"device": (cluster or hardware).description, "events": events}
        if folder is not None:
            from .results.results import write_results

            write_results(results, folder, report)
    return results


def fit_and_pool(
    engine: Engine, notices: Sequence[str] = (), after_fits: Callable[[], None] = lambda: None
) -> "Results":
    timings: dict[str, float] = {}
    fitter = engine.local
    reporting = fitter.reporting
    with _timed(timings, "base_fits"):
        fits = fit_bases(engine)
    with _timed(timings, "refits"):
        fit_refits(engine, fits)
    after_fits()
    from .results.draws import as_dataset
    from .results.results import Results
    from .results.tables import result_tables

    with _timed(timings, "advice_and_diagnostics"):
        scenarios = fitter.in_parallel([partial(appraise, fitted, fitter) for fitted in fits])
    with _timed(timings, "ensemble"):
        weighting = Weighting(engine.prepared, scenarios)
        ensemble = weighted_ensemble(scenarios, weighting, reporting)
        tested = ensemble_recovery_rows(fits, weighting.of_refits, reporting.interval)
        others = {"weights": weighting.rows(), "self_test": list(tested) if len(fits) > 1 else []}
        others["catches"] = list(catch_rows(engine.prepared))
    described = {}
    warned = []
    if engine.prepared.evaluation:
        from .evaluation.evaluate import evaluate

        with _timed(timings, "evaluation"):
            evaluated = evaluate(engine, fits, weighting.weights)
        others |= evaluated.rows
        described = {"evaluation": evaluated.description}
        warned = evaluated.notices
    with _timed(timings, "tables"):
        tables = result_tables(scenarios, ensemble, others)
        distributions = {scenario.name: scenario.distributions for scenario in scenarios} | {
            ENSEMBLE: ensemble.distributions
        }
        draws = as_dataset(distributions, ensemble.source, reporting.n_draws)
    imported = engine.prepared.imported
    if imported:
        from .appraisal.imported import comparison

        notices = [comparison(imported, [fitted.base for fitted in fits]), *notices]
    notices = [
        *notices,
        *(notice for fitted in fits for notice in fitted.notices),
        *weighting.notices(),
        *ensemble.notices,
        *warned,
    ]
    outcome = {
        "notices": list(dict.fromkeys(notices)),
        "weighting": weighting.label,
        "weightings": {
            label: {name: float(weight) for name, weight in weights.items()}
            for label, weights in weighting.alternatives.items()
        },
        "timings": timings,
    }
    return Results(manifest_of(engine, scenarios) | outcome | described, tables, draws)


def _import_later_steps(report: bool) -> None:
    """These take seconds, so they wait until the first programs are being loaded."""
    for name in ("scipy.stats", ".results.results", "h5netcdf", "h5py"):
        import_module(name, __package__)
    if report:
        import_module(".report.rendering", __package__)


@contextlib.contextmanager
def _timed(timings: dict[str, float], name: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    timings[name] = round(time.perf_counter() - began, 3)


def fitter_for(prepared: Prepared, hardware: Hardware) -> LocalFitter:
    reporting = Reporting(prepared.ensemble.interval, -(-prepared.n_draws // CHAINS) * CHAINS)
    return LocalFitter(hardware, reporting, prepared.study.n_fits)
