"""Runs one job of any rule: run_step.py TICKET THREADS LOG. The work is in coregion.studies.jobs."""

import gc
import sys

from coregion.studies.jobs import run_step

if __name__ == "__main__":
    ticket, threads, log = sys.argv[1:]
    status = run_step(ticket, int(threads), log)
    gc.freeze()  # Spares the last collection, over every imported object.
    sys.exit(status)
