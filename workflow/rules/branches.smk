use rule run_points as follow_branch with:
    output:
        receipt=folders.receipt("branch", "{job}"),
    log:
        folders.log("branch-{job}"),


use rule publish_trajectory as tabulate_branch with:
    output:
        dataset=directory(folders.product("{study}", "branch.zarr")),
        table=report(folders.product("{study}", "branch.csv"), category="{study}"),
        special=report(folders.product("{study}", "bifurcations.csv"), category="{study}"),
    log:
        folders.log("{study}/branch"),
    params:
        step="branch",
        command=plan.command,


use rule publish_trajectory as tabulate_curves with:
    output:
        table=report(folders.product("{study}", "curves.csv"), category="{study}"),
    log:
        folders.log("{study}/curves"),
    params:
        step="curves",
        command=plan.command,
