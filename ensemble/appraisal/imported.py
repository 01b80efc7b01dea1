"""How an imported study's fit compares with that of the program that it came from."""

from collections.abc import Sequence

from ...scenarios.importers.fingerprint import fingerprint
from ...scenarios.schema.study import Imported
from ..engine.fit import Fit

_OBJECTIVE = 0.01
_SSB = 0.005


def comparison(imported: Imported, bases: Sequence[Fit]) -> str:
    """A notice about the first scenario that is still the imported model."""
    program = imported.program
    same = (
        fit for fit in bases if fingerprint(fit.member.assessment.scenario) == imported.fingerprint
    )
    fit = next(same, None)
    if fit is None:
        return (
            f"No scenario is the imported model with its data, so none is compared with {program}."
        )
    if not fit.converged:
        return f"`{fit.name}` did not converge, so it is not compared with {program}."
    excess = fit.objective - imported.objective
    figures = f"The objective is {fit.objective:.4f} here and {imported.objective:.4f} there."
    theirs = dict(enumerate(imported.ssb, imported.first_year))
    ours = dict(zip(fit.member.assessment.years, fit.series("ssb"), strict=False))
    errors = {year: ours[year] / theirs[year] - 1 for year in sorted(ours.keys() & theirs.keys())}
    if errors:
        worst = max(errors, key=lambda year: abs(errors[year]))
        last = max(errors)
        figures += (
            f" SSB in {last} is {ours[last]:,.7g} here and {theirs[last]:,.7g} there; the largest "
            f"difference is {abs(errors[worst]):.2%}, in {worst}."
        )
    if abs(excess) <= _OBJECTIVE and all(abs(error) <= _SSB for error in errors.values()):
        return f"`{fit.name}` agrees with {program}. {figures}"
    cause = "Check the import's notices at the top of the study before you use these results."
    if abs(excess) > _OBJECTIVE:
        better = "Shoal" if excess < 0 else program
        cause = f"Either {better} found a better optimum, or the models differ. {cause}"
    return f"`{fit.name}` DIFFERS from {program}. {figures} {cause}"
