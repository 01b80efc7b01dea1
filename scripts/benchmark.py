#!/usr/bin/env python
"""Shoal beside a peer, in one run. Use an idle machine. docs/speed.md gives the method."""

import argparse
import json
import re
from pathlib import Path
from statistics import median

from workloads import advice, asap, evaluation, gpu, index, production, sam, scaling

from shoal.ensemble import InputError

WORKLOADS = {
    "sam": sam.mackerel,
    "cod": sam.cod,
    "production": production.saury,
    "asap": asap.bootstrap,
    "advice": advice.eqsim,
    "evaluation": evaluation.evaluation,
    "index": index.delta_glm,
    "gpu": gpu.launches,
    "scaling": scaling.scaling,
}


def summary(runs: list[dict]) -> dict:
    """The median of each ratio and time, with its range. The rest is the first run's."""
    found = {}
    for key, first in runs[0].items():
        values = [run[key] for run in runs]
        if isinstance(first, dict):
            found[key] = summary(values)
        elif isinstance(first, float) and len(runs) > 1 and re.search("ratio|second", str(key)):
            found |= {key: median(values), f"{key}_range": [min(values), max(values)]}
        else:
            found[key] = first
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "workloads", nargs="*", metavar="WORKLOAD", help=f"of {', '.join(WORKLOADS)}; default: all"
    )
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the result here")
    parser.add_argument(
        "--study",
        type=Path,
        help="default: the validation study if it is beside the checkout, else the bundled stock",
    )
    parser.add_argument("--sample", type=int, default=80, help="how many refits TMB runs")
    parser.add_argument("--iterations", type=int, default=40_000, help="of each JAGS chain")
    parser.add_argument("--headline", action="store_true", help="measure only the main ratio")
    parser.add_argument(
        "--runs", type=int, default=1, help="each ratio is then their median, with its range"
    )
    options = parser.parse_args()
    if unknown := set(options.workloads) - WORKLOADS.keys():
        parser.error(f"there is no workload {unknown.pop()}")
    try:
        results = {
            name: summary([WORKLOADS[name](options) for _ in range(max(options.runs, 1))])
            for name in options.workloads or WORKLOADS
        }
    except InputError as error:
        raise SystemExit(f"Error: {error}") from None
    text = json.dumps(results, indent=2)
    print(text)
    if options.json:
        options.json.write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
