FITS = PLAN.jobs("{study}/.steps/fit/{name}/{digest}.json")


rule fit:
    """Run an analysis's chains into the cache. The output is only a receipt, so a failure loses no draws."""
    input:
        FITS.earlier,
        ticket=FITS.ticket,
    output:
        FITS.output,
    log:
        f"{RESULTS}/{{study}}/logs/fit-{{name}}-{{digest}}.log",
    conda:
        ENVIRONMENT
    priority: FITS.priority
    threads: FITS.threads
    resources:
        mem_mb=FITS.mem_mb,
        runtime=FITS.runtime,
    message:
        "fit {wildcards.study}/{wildcards.name}"
    shell:
        '"$COREGION_PYTHON" "$COREGION_STEP" {input.ticket:q} {threads} {log:q}'
