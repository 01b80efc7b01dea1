"""From a study to assessments that are ready to fit."""

from dataclasses import dataclass, replace

import numpy as np

from ..ages.single_values import single_value_notices
from ..assessment import MIN_INDEX_YEARS, Assessment
from ..library import Library
from ..schema.evaluation import Evaluation, Procedure
from ..schema.fields import suggestion
from ..schema.study import Ensemble, Imported, Units
from ..study.families import family
from ..study.origin import Origin
from ..study.scenario import Scenario
from ..study.study import Study
from ..tables.limits import MAX_DRAWN_VALUES
from ..years import span
from .evaluation_notices import evaluation_notices
from .future import check_future, future_notices
from .windows import blank_catch_notices, check_windows

FEWEST_YEARS = 5
_MOST_SPARE_YEARS = 20
_PERCENT_SD = 3


@dataclass(frozen=True)
class Prepared:
    study: Study
    origin: Origin
    ensemble: Ensemble
    assessments: list[Assessment]
    library: Library
    files: dict[str, list[str]]  # the paths that each scenario reads

    @property
    def notices(self) -> list[str]:
        notices = list(self.study._notices)
        for assessment in self.assessments:
            notices += assessment.notices
        for find in (blank_catch_notices, future_notices, _sd_notices, _skipped_runs, _fractions):
            for assessment in self.assessments:
                notices += find(assessment)
        if self.evaluation:
            notices += evaluation_notices(self.evaluation, self.procedures, self.assessments)
        return list(dict.fromkeys(notices))

    @property
    def units(self) -> Units:
        return self.study._outline.units

    @property
    def imported(self) -> Imported | None:
        return self.study._outline.imported

    @property
    def evaluation(self) -> Evaluation | None:
        return self.study._outline.evaluation

    @property
    def procedures(self) -> dict[str, Procedure]:
        return self.study._outline.procedures

    @property
    def n_draws(self) -> int:
        sampled = all(assessment.scenario.sampled for assessment in self.assessments)
        return self.ensemble.draws or (8000 if sampled else 2000)

    def capacity(self, assessment: Assessment) -> int:
        """The length of the parameter vector, which all scenarios of one model have in common."""
        model = assessment.scenario.settings.model
        most = max(len(a.free) for a in self.assessments if a.scenario.settings.model == model)
        return max(8, -(-most // 8) * 8)


def prepare(study: Study) -> Prepared:
    """Read and check all data. Shorter scenarios are padded, to share the longest one's program."""
    library = Library()
    files = {}
    replaced_tables = Library()  # apart, since they are no inputs of any fit

    def build(scenario: Scenario, length: int) -> Assessment:
        library.asked.clear()
        notices = single_value_notices(scenario, replaced_tables)
        assessment = build_assessment(scenario, library, length)
        files[scenario.name] = sorted(set(library.asked))
        return replace(assessment, notices=(*assessment.notices, *notices))

    with library.naming_all_gaps():
        assessments = [build(scenario, 0) for scenario in study._scenarios]
    longest: dict[str, int] = {}
    for assessment in assessments:
        _check_runs(assessment)
        model = assessment.scenario.settings.model
        longest[model] = max(
            longest.get(model, 0), len(assessment.years), _years_compiled(study, assessment)
        )
    for i, assessment in enumerate(assessments):
        length = longest[assessment.scenario.settings.model]
        if len(assessment.years) < length:
            assessments[i] = build(assessment.scenario, length)
    for assessment in assessments:
        for key, values in assessment.scenario.settings.runs.profile.items():
            for value in values:
                profiled(assessment, library, key, value)
    prepared = Prepared(study, study._origin, study._outline.ensemble, assessments, library, files)
    years = len(assessments) * max(longest.values())
    if years * prepared.n_draws > MAX_DRAWN_VALUES:
        message = f"scenarios x years x draws is over the limit of {MAX_DRAWN_VALUES:,}."
        raise study._origin.error(
            "ensemble.draws", f"{message} Use at most {MAX_DRAWN_VALUES // years}."
        )
    if prepared.evaluation or prepared.procedures:
        from .evaluation import check_evaluation

        check_evaluation(study._outline, study._origin, assessments)
    return prepared


def _years_compiled(study: Study, assessment: Assessment) -> int:
    until = study._outline.compile_until
    if until is None:
        return 0
    most = assessment.years[-1] + _MOST_SPARE_YEARS
    if until > most:
        message = f"every spare year slows the fits. Give a year up to {most}, or remove this key."
        raise study._origin.error("compile_until", message)
    return until + 1 - assessment.years.start


def build_assessment(scenario: Scenario, library: Library, length: int) -> Assessment:
    assessment = family(scenario.settings.model).build(scenario, library, length)
    seen = np.asarray(assessment.model.observations.seen)
    for name, lacking in assessment.short_indices(seen).items():
        if lacking:
            count = seen[assessment.index_rows[name]].any(0).sum()
            raise scenario.origin.error(
                ["indices", name],
                f"it has {count} years of values in {span(assessment.years)}, and needs "
                f"{MIN_INDEX_YEARS} to estimate {', '.join(f'`{key}`' for key in lacking)}. Fix "
                "these, share them with another index or give them priors, or set use = false.",
            )
    return assessment


def profiled(assessment: Assessment, library: Library, key: str, value: float) -> Assessment:
    """The assessment with a study key set to a value; itself if the key is a free parameter."""
    scenario = assessment.scenario
    free = {free.name: free for free in assessment.free}
    place = ["runs", "profile", key]
    settings = scenario.settings
    if key in free:
        low, high = free[key].support
        if not low < value < high:
            raise scenario.origin.error(
                place, f"{value:g} is outside ({low:g}, {high:g}). Remove it."
            )
        return assessment
    path = key.split(".")
    tables = dict(settings)
    if len(path) == 1:
        holding = [name for name in ("data", settings.model) if key in dict(tables.get(name, ()))]
        path = [*holding[:1], key]
    if len(path) == 1 or path[0] not in tables:
        message = f"`{scenario.name}` has no such parameter or key. {suggestion(key, free)}"
        raise scenario.origin.error(place, message)
    return build_assessment(scenario.with_value(path, value), library, assessment.model.n_years)


def _sd_notices(assessment: Assessment) -> list[str]:
    return [
        f"indices.{name}.sd: {index.fixed_sd:g} leaves the index next to no weight. It is the sd "
        "of a logarithm, not a percentage: write 0.2 for about 20%."
        for name, index in assessment.scenario.settings.indices.items()
        if (index.fixed_sd or 0) > _PERCENT_SD
    ]


def _skipped_runs(assessment: Assessment) -> list[str]:
    if not assessment.scenario.sampled:
        return []
    runs = assessment.scenario.settings.runs
    asked = {"bootstrap": runs.bootstrap, "jitter": runs.jitter, "profile": runs.profile}
    return [
        f"runs.{key} is for optimised fits. Sampled ones skip it." for key in asked if asked[key]
    ]


def _fractions(assessment: Assessment) -> list[str]:
    table = assessment.scenario.settings.projection
    if table and any(fraction > 5 for fraction in table.catch_fractions):
        return ["projection.catch_fractions are multiples, not percent: 0.5 is half."]
    return []


def _check_runs(assessment: Assessment) -> None:
    settings = assessment.scenario.settings
    origin = assessment.scenario.origin
    runs = settings.runs
    most = assessment.n_caught - FEWEST_YEARS
    peels = {"runs.retrospective": runs.retrospective, "runs.hindcast": runs.hindcast}
    tuning = assessment.tuning
    if tuning:
        peels[f"{settings.model}.{tuning.entry}_peels"] = tuning.peels
    for key, count in peels.items():
        if count > most:
            message = f"{assessment.n_caught} years of catch allow at most {most} peels."
            raise origin.error(key, f"{message} Ask for fewer.")
    if runs.retrospective_bootstrap and not (runs.retrospective or runs.hindcast):
        raise origin.error("runs.retrospective_bootstrap", "set `retrospective` or `hindcast` too.")
    if runs.retrospective_bootstrap and runs.hold_in_peels:
        message = "simulated peels cannot hold parameters. Remove this key or `hold_in_peels`."
        raise origin.error("runs.retrospective_bootstrap", message)
    names = [free.name for free in assessment.free]
    for name in runs.hold_in_peels:
        if name not in names:
            message = f"`{assessment.name}` estimates no `{name}`. {suggestion(name, names)}"
            raise origin.error("runs.hold_in_peels", message)
    check_windows(assessment)
    check_future(assessment)
