DOWNLOADS = PLAN.jobs("raw/{name}/.acquire.json")


rule acquire:
    """Download a data set's files, or take them from the mirror. Local, since cluster nodes are often offline."""
    input:
        DOWNLOADS.earlier,
        ticket=DOWNLOADS.ticket,
    output:
        update(DOWNLOADS.output),
    log:
        f"{RESULTS}/logs/acquire-{{name}}.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: DOWNLOADS.threads
    resources:
        mem_mb=DOWNLOADS.mem_mb,
        runtime=DOWNLOADS.runtime,
    message:
        "acquire {wildcards.name}"
    shell:
        '"$COREGION_PYTHON" "$COREGION_STEP" {input.ticket:q} {threads} {log:q}'


SIMULATIONS = PLAN.jobs("raw/{name}/.simulate.json")


rule simulate:
    """Draw a data set from a paper's printed estimates."""
    input:
        SIMULATIONS.earlier,
        ticket=SIMULATIONS.ticket,
    output:
        SIMULATIONS.output,
    log:
        f"{RESULTS}/logs/simulate-{{name}}.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: SIMULATIONS.threads
    resources:
        mem_mb=SIMULATIONS.mem_mb,
        runtime=SIMULATIONS.runtime,
    message:
        "simulate {wildcards.name}"
    shell:
        '"$COREGION_PYTHON" "$COREGION_STEP" {input.ticket:q} {threads} {log:q}'


TABLES = PLAN.jobs("{study}/data/{name}.nc")


rule prepare:
    """Read a data set's files into one table."""
    input:
        TABLES.earlier,
        ticket=TABLES.ticket,
    output:
        update(TABLES.output),
    log:
        f"{RESULTS}/{{study}}/logs/prepare-{{name}}.log",
    conda:
        ENVIRONMENT
    threads: TABLES.threads
    resources:
        mem_mb=TABLES.mem_mb,
        runtime=TABLES.runtime,
    message:
        "prepare {wildcards.study}/{wildcards.name}"
    shell:
        '"$COREGION_PYTHON" "$COREGION_STEP" {input.ticket:q} {threads} {log:q}'
