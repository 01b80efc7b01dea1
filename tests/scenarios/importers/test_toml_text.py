"""What is written as TOML is read back unchanged by Python's own reader, and stays readable."""

import tomllib

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from shoal.scenarios.importers.writing import study_text

TEXTS = st.text(max_size=8) | st.text("\x00\x1b\x7f\t\r\n\u2028\"'\\#.=[]{}, aé鱈", max_size=8)
DTYPES = st.sampled_from([np.float64, np.float32, np.int64, np.int32, np.bool_]).map(np.dtype)
SCALARS = st.one_of(
    TEXTS,
    TEXTS.map(np.str_),
    st.booleans(),
    st.integers(-(2**63), 2**63 - 1),
    st.floats(),
    DTYPES.flatmap(arrays.from_dtype),
)
NESTED = st.recursive(
    SCALARS | arrays.arrays(DTYPES, arrays.array_shapes(min_dims=0, max_dims=2, min_side=0)),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(TEXTS, inner, max_size=3),
    max_leaves=8,
)
VALUES = NESTED | st.lists(NESTED, max_size=3).map(lambda values: values * 30)
KEYS = st.dictionaries(TEXTS.map("key{}".format), st.tuples(VALUES, TEXTS), max_size=3)
HEADINGS = st.lists(st.just("indices") | TEXTS, max_size=3).map(tuple)


def comparable(value):
    """With each value's type, and so that nan equals itself and -0.0 is not 0.0."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: comparable(item) for key, item in value.items()}
    return [comparable(item) for item in value] if isinstance(value, list) else repr(value)


@settings(max_examples=100)
@given(st.lists(TEXTS, max_size=2), st.dictionaries(HEADINGS, KEYS, max_size=4))
@example([], {("a", "b"): {}, ("a",): {"": ([np.nan, -np.inf, -0.0, 1e22, 5e-324], "\n[x]")}})
@example([], {("s",): {"at_age": ([1.0, *[{"guess": 0.25, "cv": 1.0}] * 9], "")}})
def test_values_come_back_as_they_were_written(comments, sections):
    expected = {}
    for heading, keys in sections.items():
        table = expected
        for name in heading:
            table = table.setdefault(name, {})
        table.update({key: value for key, (value, _) in keys.items()})
    text = study_text(comments, sections)
    assert comparable(tomllib.loads(text.encode().decode())) == comparable(expected)


def test_comments_line_up_and_long_lists_are_folded():
    sections = {
        (): {"model": ("asap", "")},
        ("indices", "autumn survey"): {"use": (False, "flag"), "q": ({"guess": 0.5}, "first q")},
        ("selectivity", "a"): {"at_age": ([1.0, *[{"guess": 0.25}] * 7], "by age")},
        ("indices", "spring"): {"years": (list(range(2001, 2021)), "")},
    }
    assert study_text(["Imported."], sections).splitlines() == [
        "# Imported.",
        "",
        'model = "asap"',
        "",
        '[indices."autumn survey"]',
        f"{'use = false':<48}# flag",
        f"{'q = {guess = 0.5}':<48}# first q",
        "",
        "[indices.spring]",
        "years = [",
        "    " + " ".join(f"{year}," for year in range(2001, 2017)),
        "    2017, 2018, 2019, 2020,",
        "]",
        "",
        "[selectivity.a]",
        "at_age = [",
        "    1.0,",
        *["    {guess = 0.25},"] * 7,
        "]  # by age",
    ]
