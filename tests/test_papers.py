"""What docs/papers.md tells a reader to type, and to look for, exists."""

import re
import tomllib

import pytest
from helpers import ROOT, example

from shoal.ensemble.pooling.weight_rules import check_weights
from shoal.ensemble.report.figures.catalogue import FIGURES
from shoal.ensemble.report.tables.catalogue import TABLES
from shoal.ensemble.results.columns import COLUMNS
from shoal.scenarios.examples import example_names
from shoal.scenarios.preparation.prepare import prepare

PAGE = (ROOT / "docs/papers.md").read_text()
PAPERS = [part for part in PAGE.split("\n## ") if "| paper | shows |" in part]


def examples(paper):
    return re.findall(r"^shoal run --example (\S+)", paper, re.MULTILINE)


def named(paper):
    """The figures and the tables in a paper's rows."""
    rows = re.findall(r"^\|.*\|(.*)\|(.*)\| (?:reproduced|same kind).*\|$", paper, re.MULTILINE)
    return [set(re.findall(r"`(.+?)`", " ".join(cells))) for cells in zip(*rows, strict=True)]


@pytest.mark.parametrize("paper", range(5))
def test_every_name_exists(paper):
    figures, tables = named(PAPERS[paper])
    assert figures and tables and examples(PAPERS[paper])
    assert figures - set(FIGURES) == set()
    assert tables - {*TABLES, *(f"{name}.csv" for name in COLUMNS)} == set()
    assert set(examples(PAPERS[paper])) <= set(example_names())


@pytest.mark.slow
def test_the_lines_to_add_make_valid_studies():
    blocks = [
        (paper, block) for paper in PAPERS for block in re.findall(r"```toml\n([^`]*)", paper)
    ]
    assert len(blocks) == 3
    for paper, block in blocks:
        keys = {"ensemble": {"weights": "equal"}} | tomllib.loads(block)
        check_weights(prepare(example(examples(paper)[0], **keys)))
