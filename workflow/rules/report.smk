REPORTS = PLAN.jobs("{study}/report.html")


rule report:
    """Run the study's notebook with papermill, and write the page, its tables and its figures."""
    input:
        REPORTS.earlier,
        ticket=REPORTS.ticket,
    output:
        update(REPORTS.output),
        update(f"{RESULTS}/{{study}}/report.ipynb"),
    log:
        f"{RESULTS}/{{study}}/logs/report.log",
    conda:
        ENVIRONMENT
    threads: REPORTS.threads
    resources:
        mem_mb=REPORTS.mem_mb,
        runtime=REPORTS.runtime,
    message:
        "report {wildcards.study}"
    shell:
        '"$COREGION_PYTHON" "$COREGION_STEP" {input.ticket:q} {threads} {log:q}'


INDEX = PLAN.jobs("index.html")


rule index:
    """Gather every study whose results are there."""
    input:
        INDEX.earlier,
        ticket=INDEX.ticket,
    output:
        update(INDEX.output),
        update(f"{RESULTS}/exhibits.csv"),
    log:
        f"{RESULTS}/logs/index.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: INDEX.threads
    resources:
        mem_mb=INDEX.mem_mb,
        runtime=INDEX.runtime,
    message:
        "index"
    shell:
        '"$COREGION_PYTHON" "$COREGION_STEP" {input.ticket:q} {threads} {log:q}'
