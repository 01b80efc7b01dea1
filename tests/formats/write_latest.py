"""Writes the folder of the present format again, from the study in its manifest.

Only a format that is not yet released may be written again.
"""

import json
from pathlib import Path

from shoal.ensemble import Study, run
from shoal.ensemble.results.claim import FORMAT_VERSION

if __name__ == "__main__":
    folder = Path(__file__).parent / str(FORMAT_VERSION)
    settings = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))["study"]
    results = run(Study(settings, Study.from_example("saury").folder), report=False)
    results.save(folder, report=False)
