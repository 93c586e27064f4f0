"""Data -> chains -> posteriors -> reports, for every study in config/studies/.

snakemake --cores N [--config preset=quick source=observed studies=[california] results=DIR]
"""

from snakemake.utils import min_version

from coregion.studies.snakefile import start

min_version("9.27")

PLAN = start(config, workflow.is_main_process)
RESULTS, ENVIRONMENT = PLAN.results, PLAN.environment


wildcard_constraints:
    study=r"[^/]+",
    name=r"[^/]+",


rule all:
    default_target: True
    input:
        f"{RESULTS}/index.html",
        f"{RESULTS}/exhibits.csv",


rule calibration:
    """Opt-in: simulation-based calibration of every sampler."""
    input:
        rules.all.input,


include: "workflow/rules/data.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/summarise.smk"
include: "workflow/rules/report.smk"


onstart:
    PLAN.start_launcher()


onsuccess:
    PLAN.refresh_index()


onerror:
    PLAN.refresh_index()
