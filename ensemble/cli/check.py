"""`shoal check`."""

from .options import Example, Plugins, StudyFile, chosen_study


def check(study: StudyFile = None, example: Example = None, plugin: Plugins = None) -> None:
    """Validate a study, and show the data as read and the number of fits."""
    chosen = chosen_study(study, example, plugin)

    from ...scenarios.preparation.prepare import prepare
    from ..pooling.weight_rules import check_weights
    from .input_tables import show_check

    prepared = prepare(chosen)
    show_check(prepared, [*prepared.notices, *check_weights(prepared)])
