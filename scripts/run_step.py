"""Runs one job of any rule: run_step.py TICKET THREADS LOG. The work is in coregion.studies.jobs."""

import sys

from coregion.studies.jobs import run_step

if __name__ == "__main__":
    ticket, threads, log = sys.argv[1:]
    sys.exit(run_step(ticket, int(threads), log))
