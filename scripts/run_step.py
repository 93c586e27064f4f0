"""Runs one job of any rule: run_step.py TICKET THREADS LOG. The work is in coregion.studies.jobs."""

import gc
import sys

from coregion.studies.launcher import delegate

if __name__ == "__main__":
    status = delegate(sys.argv[1:])
    if status is None:
        from coregion.studies.jobs import run_step

        ticket, threads, log = sys.argv[1:]
        status = run_step(ticket, int(threads), log)
        gc.freeze()  # Spares the last collection, over every imported object.
    sys.exit(status)
