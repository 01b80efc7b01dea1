"""The engine as a study sees it: members in, fits out, and none made twice."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from ... import kernels, scenarios
from ...scenarios.assessment import Assessment
from ...scenarios.preparation.prepare import Prepared
from .. import hardware
from ..hardware.cache import source_digest
from .fit import Fit
from .local_fitter import Deliver, LocalFitter
from .members import Member
from .records import from_record, to_record
from .store import Store

_CODE = tuple(
    Path(file).parent
    for file in (kernels.__file__, scenarios.__file__, hardware.__file__, __file__)
)


class Workers(Protocol):
    def fit(self, members: Sequence[Member], deliver: Deliver) -> None: ...


class Engine:
    """`workers` make the fits. `local` does the rest, and is the same unless there is a cluster."""

    def __init__(
        self,
        prepared: Prepared,
        local: LocalFitter,
        workers: Workers | None = None,
        store: Store | None = None,
        finished: Callable[[Fit], None] = lambda _: None,
    ) -> None:
        self.prepared, self.local, self.finished = prepared, local, finished
        self._workers, self._store = workers or local, store
        self._settings: dict[Assessment, str] = {}
        self.n_reused = self.n_fitted = 0

    def fit(self, members: Sequence[Member]) -> list[Fit]:
        """Keeps the order."""
        store, fits = self._store, {}
        keys = {member: self._key(member) for member in members} if store else {}
        for member, key in keys.items():
            if store and (record := store.find(key)):
                fits[member] = from_record(member, record)
                self.finished(fits[member])
        missing = [member for member in members if member not in fits]
        self.n_reused, self.n_fitted = self.n_reused + len(fits), self.n_fitted + len(missing)

        def deliver(fit: Fit) -> None:
            fits[fit.member] = fit
            if store and fit.status != "worker_lost":
                store.add(keys[fit.member], to_record(fit))
            self.finished(fit)

        try:
            self._workers.fit(missing, deliver)
        finally:
            if store:
                store.flush()
        return [fits[member] for member in members]

    def _key(self, member: Member) -> str:
        """All that the fit depends on, but not its padding or the number of other members."""
        assessment, reporting = member.assessment, self.local.reporting
        n, n_years = len(assessment.free), len(assessment.years)
        if assessment not in self._settings:
            unused = {"runs", "reference_points", "projection"}
            self._settings[assessment] = repr(
                (
                    source_digest(*_CODE),
                    assessment.scenario.settings.model_dump(exclude=unused),
                    [
                        self.prepared.library.hashes[path]
                        for path in self.prepared.files[member.name]
                    ],
                    {k: v for k, v in assessment.entries.items() if isinstance(v, float)},
                    reporting if member.sampled else reporting.interval,
                )
            )
        names = (
            self._settings[assessment],
            member.name,
            member.run,
            member.replicate,
            member.label,
        )
        arrays = [member.values[:, :n_years], member.estimated[:n], assessment.catch]
        arrays += [member.start.theta[:n]] if member.start else []
        numbers = np.nan_to_num(np.concatenate([a.ravel() for a in arrays]).round(9), nan=np.inf)
        return hashlib.sha256(repr(names).encode() + (numbers + 0.0).tobytes()).hexdigest()
