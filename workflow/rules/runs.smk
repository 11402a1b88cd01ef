rule run_points:
    input:
        preruns=plan.needed_receipts,
    output:
        receipt=folders.receipt("points", "{job}"),
    log:
        folders.log("points-{job}"),
    conda:
        "../../environment.yml"
    threads: plan.threads
    resources:
        mem_mb=plan.megabytes,
        runtime=plan.minutes,
    params:
        step="compute",
        command=plan.command,
        minutes=plan.time_limit,
    shell:
        "exec {params.command:q} --step={params.step} --receipt={output.receipt:q}"
        " --threads={threads} --minutes={params.minutes} >> {log:q} 2>&1"


use rule run_points as run_trajectory with:
    output:
        receipt=folders.receipt("run", "{job}"),
    log:
        folders.log("run-{job}"),


# It claims every local core. The cluster profiles give it a node of its own.
use rule run_points as time_methods with:
    output:
        receipt=folders.receipt("timed", "{job}"),
    log:
        folders.log("timed-{job}"),
