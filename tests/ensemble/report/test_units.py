"""Amounts and headings in a study's units."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shoal.ensemble.report.text.units import Unit, significant, unit_of

TEN_THOUSAND = ["10,000 t", "10000t", "10 000 t", "10^4 t", "10⁴ t", "1e4 t", "x10,000 t"]
THOUSAND = ["thousand t", "Thousands of t", "1000 t", "'000 t", "000 t", "1000s of t", "in 1000 t"]


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        *((unit, "371,400 t") for unit in [*TEN_THOUSAND, "ten thousand t"]),
        *((unit, "37,140 t") for unit in THOUSAND),
        ("t", "37.14 t"),
        ("tonnes", "37.14 tonnes"),
        ("kt", "37.14 kt"),
        ("万トン", "37.14 万トン"),
        ("millions", "37.14 million"),
        ("100 million fish", "3,714 million fish"),
        ("billions", "37.14 billion"),
        ("units of the data", "37.14"),
        ("", "37.14"),
        *(
            (unit, f"37.14 \u00d7 {unit}")
            for unit in ["1.000 t", "25 kg boxes", "10^-3 t", "1,5 t"]
        ),
    ],
)
def test_an_amount(unit, expected):
    assert Unit.parse(unit).amount(37.1423) == expected


def test_intervals_headings_and_blanks():
    manifest = {"units": {"biomass": "10,000 t", "numbers": "millions"}}
    unit = unit_of(manifest, "ssb")
    assert unit.span(25, 48.123) == "250,000 to 481,200 t"
    assert unit.span(900, 1500) == "9 to 15 million t"
    assert unit.amount(12.3456, None) == "123,456 t"
    assert unit.amount(math.nan) == unit.span(1, math.nan) == ""
    assert unit.scaled(500)[0] == 10 and unit.scaled(500)[1].label("SSB") == "SSB (thousand t)"
    assert unit_of(manifest, "recruitment").scaled(2e4)[1].text == "billions"
    assert unit_of(manifest, "fbar").scaled(1e5) == (1, Unit())
    assert [significant(v) for v in (0, 0.00012344, 9999.6, -1.5)] == [
        "0",
        "0.0001234",
        "10,000",
        "-1.5",
    ]


@given(st.floats(1e-3, 1e9), st.sampled_from([*TEN_THOUSAND, *THOUSAND, "t", "millions"]))
def test_a_scaled_value_is_the_same_amount(value, text):
    unit = Unit.parse(text)
    factor, scaled = unit.scaled(value)
    assert value * factor * Unit.parse(scaled.text).size == pytest.approx(value * unit.size)
