"""Settings that are nested without reason get one error, however they are given."""

import pytest

from shoal.ensemble import Study
from shoal.scenarios.errors import InputError
from shoal.scenarios.indices.recipe import read_recipe

DOTTED = ".".join(["a"] * 2000)
TEXTS = {
    "dotted key": f"{DOTTED} = 1",
    "quoted parts": " . ".join(['"a"'] * 200_000) + " = 1",
    "heading": f"[{DOTTED}]",
    "quoted key": f'[monte_carlo]\nmembers = 1\ninputs."{DOTTED}" = 1',
    "arrays": f"a = {'[' * 200}{']' * 200}",
    "more arrays": f"a = {'[' * 2000}{']' * 2000}",
    "inline tables": f"a = {'{a = ' * 2000}1{'}' * 2000}",
}


@pytest.mark.parametrize("read", [Study.from_file, read_recipe])
@pytest.mark.parametrize("kind", TEXTS)
def test_in_a_file(tmp_path, read, kind):
    (tmp_path / "deep.toml").write_text(TEXTS[kind])
    with pytest.raises(InputError, match=r"deep\.toml.*nested too deeply"):
        read(tmp_path / "deep.toml")


@pytest.mark.parametrize("read", [Study, read_recipe])
def test_from_python(read):
    tables, lists, circle = {}, [], {}
    for _ in range(2000):
        tables = {"data": tables}
        lists = [lists]
    circle["data"] = circle
    for settings in (tables, {"data": lists}, circle):
        with pytest.raises(InputError, match=r"data.*nested too deeply"):
            read(settings)
