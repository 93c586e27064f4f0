"""The workflow on two cores: with nothing to do, and from a changed prior to a fresh report."""

import tempfile
from pathlib import Path

from measure import COREGION, measure

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def report(label: str, *arguments: str) -> None:
            print(f"  {label:48}{measure([*COREGION, *arguments], cores=2, folder=folder)}", flush=True)

        print("workflow")
        report("coregion --help", "--help")
        report("a new project", "init", ".", "--papers")
        report("california, full preset, from nothing", "run", "california")
        report("california, nothing to do", "run", "california")
        study = folder / "config/studies/california.yaml"
        changed = "  base:\n    priors:\n      phi: gamma(shape=2, rate=40)\n"
        study.write_text(study.read_text().replace("  base:\n", changed))
        report("california, after a change to the base prior", "run", "california")
        report("every study, quick preset, from nothing", "run", "--preset", "quick", "--results", "quick")
        report("every study, nothing to do", "run", "--preset", "quick", "--results", "quick")
