"""The manual's plug-ins, as files to edit and as studies."""

import re
import tomllib

from helpers import ROOT, saury

from shoal.ensemble import Study
from shoal.scenarios import register_model
from shoal.scenarios.study.grid import patched


def _blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


(DELAY,), (STUDY,) = (_blocks("new-model.md", language) for language in ("python", "toml"))
ADVICE, SEPARABLE, PENALISED, WARM_YEARS = _blocks("model-kit.md", "python")
FIRST = (ROOT / "tests/models/first_release.py.txt").read_text(encoding="utf-8")
"""The model that the first release printed in its manual."""


def written(path, code=DELAY, *changes):
    """The file, with each pair of old and new text replaced."""
    for old, new in changes:
        assert code.count(old) == 1, old
        code = code.replace(old, new)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(code, encoding="utf-8")
    return path


def delay_study(name="delay_difference", **patch):
    keys = tomllib.loads(STUDY.replace("delay_difference", name))
    return Study(patched(keys, patch), saury().folder)


def edited(folder, *changes, **patch):
    """The study of the delay-difference model, with these changes to its file."""
    register_model(written(folder / "delay_difference.py", DELAY, *changes))
    return delay_study(**patch)


_WITH_HELPERS = [
    ("import jax\n", "import equinox as eqx\nimport jax\nimport stock_constants\n"),
    ("  # log biomass", "\n    floor: float = eqx.field(static=True, default=0.01)"),
    ("(last), 0.01)", "(last), self.floor)"),
    ("        left =", "        from late_constants import LATE\n\n        left ="),
    ('+ p["recruitment"]', '+ stock_constants.EARLY * LATE * p["recruitment"]'),
]


def with_helpers(folder):
    """The model with a static field, whose recruits are 2 x 3 x R by two modules beside it."""
    written(folder / "stock_constants.py", "EARLY = 2.0")
    written(folder / "late_constants.py", "LATE = 3.0")
    return written(folder / "delay_difference.py", DELAY, *_WITH_HELPERS)
