# Only the latest stamp is kept, so going back to an earlier version counts as a change too.
rule stamp_content:
    output:
        stamp=folders.stamp("{owner}", "{digest}"),
    log:
        folders.log("stamps/{owner}-{digest}"),
    localrule: True
    conda:
        "../../environment.yml"
    params:
        folder=subpath(output.stamp, parent=True),
    shell:
        "rm -f -- {params.folder:q}/* && touch -- {output.stamp:q} 2> {log:q}"


rule publish_trajectory:
    input:
        unpack(plan.study_inputs),
    output:
        store=directory(folders.product("{study}", "trajectory.zarr")),
    log:
        folders.log("{study}/trajectory"),
    conda:
        "../../environment.yml"
    threads: plan.one_core
    resources:
        mem_mb=plan.analysis_megabytes,
        runtime=plan.analysis_minutes,
    params:
        step="trajectory",
        context=plan.study_context,
    script:
        "../scripts/step.py"


use rule publish_trajectory as tabulate_convergence with:
    output:
        table=report(folders.product("{study}", "convergence.csv"), category="{study}"),
    log:
        folders.log("{study}/convergence"),
    params:
        step="convergence",
        context=plan.study_context,


use rule publish_trajectory as tabulate_sweep with:
    output:
        dataset=directory(folders.product("{study}", "sweep.zarr")),
        table=report(folders.product("{study}", "sweep.csv"), category="{study}"),
    log:
        folders.log("{study}/sweep"),
    params:
        step="sweep",
        context=plan.study_context,
