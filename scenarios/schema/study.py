"""The top level of a study file, and the tables that all models share."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from .advice import Projection, ReferencePoints
from .catch_advice import Advice
from .evaluation import Evaluation, Procedure
from .fields import LIST, TABLE, TEXT, Count, File, Location, NonNegative, Positive, Table, by_shape
from .runs import Nuts, Runs

Method = Literal["akaike", "aic", "aicc", "bayes", "stacking", "hindcast", "equal"]
Check = Literal[
    "precision",
    "scale",
    "jitter",
    "refits",
    "retrospective",
    "hindcast",
    "forecast_bias",
    "runs",
    "coverage",
    "self_test",
]


class Data(Table):
    """Input tables. Paths are relative to the study file."""

    indices: Location | None = None
    """Abundance indices and surveys by age."""
    first_year: int | None = None
    """Earlier years are cut from every table."""
    last_year: int | None = None
    """Later years are cut from every table."""


class Index(Table):
    """One series of the index file."""

    use: bool = True
    """`false` leaves the index out, as a grid level may."""

    @property
    def has_catchability(self) -> bool:
        """Whether it has the key `q`."""
        return "q" in type(self).model_fields

    @property
    def known_cv(self) -> float | str | File | None:
        """The number, series or file that gives its CV."""
        return None

    @property
    def reads_cv_column(self) -> bool:
        """Whether any of its keys takes the column `cv` beside its values."""
        return self.known_cv == "cv"

    @property
    def measured_quantity(self) -> str | None:
        """Its key `measures`, if it has one."""
        return dict(self).get("measures")

    @property
    def fixed_sd(self) -> float | None:
        """The sd of its logarithm, if the study gives that as a number."""
        sd = dict(self).get("sd")
        return sd if isinstance(sd, float) else None


class Settings(Table):
    """What defines one scenario. A grid level may patch any of it."""

    for_aic: ClassVar[dict[str, Any]] = {}
    """The model's defaults under Akaike weights, as a patch."""

    model: str
    """The model. Its settings are in the table of that name."""
    method: Literal["laplace", "nuts"] = "laplace"
    """Maximum likelihood with the Laplace approximation, or Bayesian sampling."""
    seed: Count = 1
    """The source of all random numbers."""
    data: Any
    """Input tables; each model has its own kind of `Data`."""
    indices: Any = Field(default_factory=dict)
    """The series of the index file that are used, by name; each is a kind of `Index`."""
    runs: Runs = Field(default_factory=Runs)
    nuts: Nuts = Field(default_factory=Nuts)
    reference_points: ReferencePoints = Field(default_factory=ReferencePoints)
    projection: Projection | None = None
    advice: Advice | None = None

    @property
    def n_tuning_fits(self) -> int:
        """The fits that choose a setting before the base fit."""
        return 0

    @property
    def tables_of_fleets(self) -> dict[str, Table]:
        """Those of `[fleets]` by name, if the model has that key."""
        return dict(self).get("fleets", {})

    @property
    def misreported_years(self) -> list[int]:
        """The years in which the model takes the true catch for a multiple of the reported one."""
        return []

    @classmethod
    def upgrade_study(cls, study: dict[str, Any], text: str) -> list[str]:
        """Add to a whole study the keys that keep an earlier release's fit, and return notices.

        `text` is the study's file, or empty.
        """
        return []

    def is_process(self, key: str) -> bool:
        """Whether the model fits this table of `[data]` as a process."""
        return False

    def key_to_estimate(self, key: str) -> str | None:
        """The key with which the model estimates this input of `[data]`, if it can."""
        return None


class Ensemble(Table):
    """How the scenarios are pooled."""

    weights: Annotated[
        Annotated[Method, TEXT] | Annotated[dict[str, NonNegative], TABLE],
        by_shape("the name of a method, or a table with a number for each scenario"),
    ] = "equal"
    """A method (`akaike` is `aic`), or a number for each scenario. With `group_by`, these are the
    weights of the groups."""
    prior_weights: dict[str, NonNegative] | None = None
    """For `bayes`: the prior probability of each scenario. Default: equal."""
    group_by: (
        Annotated[
            Annotated[str, TEXT] | Annotated[list[str], LIST],
            by_shape("the name of a grid axis, or a list of them"),
        ]
        | None
    ) = None
    """Grid axes, or `model`, that sort the scenarios into groups."""
    within: Annotated[
        Annotated[Method, TEXT] | Annotated[dict[str, Method], TABLE],
        by_shape("the name of a method, or a table with one for each group"),
    ] = "equal"
    """The method that shares out each group's weight."""
    screen: list[Check] = Field(default_factory=list)
    """Checks of `checks.csv`. A scenario that fails one gets no weight."""
    draws: Annotated[int, Field(ge=100, le=100_000)] | None = None
    """Joint draws for each scenario and for the ensemble. Default: 8,000 if every scenario is
    sampled, else 2,000. `draws.nc` keeps 2,000 of them unless this is set."""
    interval: Annotated[float, Field(gt=0, lt=1)] = 0.95
    """The coverage of the intervals in the results."""


class MonteCarlo(Table):
    """One more grid axis, whose levels are random values of fixed inputs."""

    members: Annotated[int, Field(ge=1)]
    """The number of levels."""
    inputs: dict[str, Any]
    """A distribution, written as a prior, for each study key such as `data.natural_mortality`."""


class Units(Table):
    """Labels for the report. They change no number."""

    biomass: str = "units of the data"
    """Of biomass and catch."""
    numbers: str = "units of the data"
    """Of recruits."""


class Imported(Table):
    """The answer of the program that a study was imported from. A run compares its own with it."""

    program: str
    """Its name and version."""
    objective: float
    """Its negative log likelihood."""
    first_year: int
    """The year of the first `ssb`."""
    ssb: list[Positive]
    """Its SSB in each year."""
    fingerprint: str
    """A digest of the imported keys and tables. Only a scenario that still has them is compared."""


class Outline(Table):
    """What belongs to the study as a whole."""

    name: str | None = None
    """A title. Default: the file's name."""
    grid: dict[str, dict[str, dict[str, Any]]] = Field(default_factory=dict)
    """Axes of named levels, each a patch on the rest of the file."""
    monte_carlo: MonteCarlo | None = None
    ensemble: Ensemble = Field(default_factory=Ensemble)
    units: Units = Field(default_factory=Units)
    imported: Imported | None = None
    compile_until: int | None = None
    """Programs get room for data up to this year, so later updates need not compile again."""
    evaluation: Evaluation | None = None
    procedures: dict[str, Procedure] = Field(default_factory=dict)
    """The management procedures to evaluate, by name."""
