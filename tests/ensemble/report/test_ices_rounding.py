import pytest

from shoal.ensemble.report.text.advice import ices_round


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.35776, "0.36"),
        (0.2, "0.20"),
        (0.12665, "0.127"),
        (0.1, "0.100"),
        (0.1996, "0.20"),
        (0.0996, "0.100"),
        (0.325, "0.33"),
        (-13.61, "-13.6"),
        (48.97, "49"),
        (-100, "-100"),
        (256, "260"),
        (0, "0"),
        (float("nan"), ""),
    ],
)
def test_two_figures_or_three_after_a_one(value, text):
    assert ices_round(value) == text
