POSTERIORS = PLAN.jobs("{study}/posteriors/{name}.nc")


rule summarise:
    """Join the chains into a posterior file, with its summary and diagnostics."""
    input:
        POSTERIORS.earlier,
        ticket=POSTERIORS.ticket,
    output:
        update(POSTERIORS.output),
    log:
        f"{RESULTS}/{{study}}/logs/summarise-{{name}}.log",
    conda:
        ENVIRONMENT
    priority: POSTERIORS.priority
    threads: POSTERIORS.threads
    resources:
        mem_mb=POSTERIORS.mem_mb,
        runtime=POSTERIORS.runtime,
    message:
        "summarise {wildcards.study}/{wildcards.name}"
    shell:
        '"$COREGION_PYTHON" "$COREGION_STEP" {input.ticket:q} {threads} {log:q}'


SUMMARIES = PLAN.jobs("{study}/summaries/{name}.nc")


rule derive:
    """Work out the predictions and scores that a report draws."""
    input:
        SUMMARIES.earlier,
        ticket=SUMMARIES.ticket,
    output:
        update(SUMMARIES.output),
    log:
        f"{RESULTS}/{{study}}/logs/derive-{{name}}.log",
    conda:
        ENVIRONMENT
    priority: SUMMARIES.priority
    threads: SUMMARIES.threads
    resources:
        mem_mb=SUMMARIES.mem_mb,
        runtime=SUMMARIES.runtime,
    message:
        "derive {wildcards.study}/{wildcards.name}"
    shell:
        '"$COREGION_PYTHON" "$COREGION_STEP" {input.ticket:q} {threads} {log:q}'
