"""Say what a run would do, and why. Nothing is changed."""

import argparse

from coregion.cli.workflow_flags import add_choice, overrides


def configure(parser: argparse.ArgumentParser) -> None:
    add_choice(parser)


def run(arguments: argparse.Namespace) -> None:
    from coregion.studies.plan import Plan

    plan = Plan(overrides(arguments))
    jobs = {
        f"{plan.steps[output].rule} {plan.steps[output].label}": why for output, why in plan.stale.items()
    }
    width = max(map(len, jobs), default=0)
    print("\n".join(f"{job:{width}}  {why}" for job, why in jobs.items()) or "Everything is up to date.")
