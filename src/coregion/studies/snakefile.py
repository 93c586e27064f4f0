"""What the rule files ask of the plan."""

import shlex
import sys
from collections.abc import Callable, Mapping
from typing import Any

from snakemake.io import ancient

from coregion.messages import InputError, note
from coregion.studies.layout import WORKFLOW
from coregion.studies.plan import Plan
from coregion.studies.step import Step


class Jobs:
    """The steps of one rule, looked up by wildcards. The rule takes its methods as functions."""

    def __init__(self, plan: Plan, output: str) -> None:
        self.plan, self.pattern = plan, output
        self.output = f"{plan.config.results}/{output}"

    def step(self, wildcards: Any) -> Step:
        output = f"{self.plan.config.results}/{self.pattern.format(**dict(wildcards.items()))}"
        if output not in self.plan.steps:
            _refuse(
                f"{output}: no study of this run makes that file. Check its name, and the studies chosen."
            )
        return self.plan.steps[output]

    def ticket(self, wildcards: Any) -> str:
        return self.plan.ticket(self.step(wildcards))

    def earlier(self, wildcards: Any) -> list[Any]:
        step = self.step(wildcards)
        return step.inputs if step.outputs[0] in self.plan.stale else list(map(ancient, step.inputs))

    def threads(self, wildcards: Any) -> int:
        return self.step(wildcards).threads

    def mem_mb(self, wildcards: Any, attempt: int) -> int:
        return self.step(wildcards).mem_mb * 2 ** (attempt - 1)

    def runtime(self, wildcards: Any, attempt: int) -> int:
        return self.step(wildcards).minutes * 2 ** (attempt - 1)


def start(config: Mapping[str, Any], main_process: bool) -> tuple[Plan, Callable[[str], Jobs], str]:
    """The plan, a maker of `Jobs`, and the command that runs a step."""
    try:
        plan = Plan(config)
        # A cluster's node reads the Snakefile again, and must leave the tickets as they are.
        if main_process:
            plan.issue_tickets()
            for study in plan.studies:
                if study.fallback:
                    note(study.fallback)
    except InputError as error:
        _refuse(str(error))
    command = shlex.join([sys.executable, str(WORKFLOW / "scripts" / "run_step.py")])
    return plan, lambda output: Jobs(plan, output), command


def _refuse(message: str) -> None:
    """Snakemake would wrap an exception in a traceback."""
    print(f"error: {message}", file=sys.stderr)
    raise SystemExit(2)
