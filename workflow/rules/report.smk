use rule publish_trajectory as draw_figures with:
    input:
        unpack(plan.study_inputs),
        tables=plan.study_tables,
    output:
        figures=report(
            directory(folders.product("{study}", "figures")),
            patterns=["{name}.png"],
            category="{study}",
        ),
    log:
        folders.log("{study}/figures"),
    params:
        step="figures",
        context=plan.study_context,


rule write_page:
    input:
        figures=plan.all_figures,
        stamp=folders.stamp("_page", plan.digest),
    output:
        page=folders.page,
    log:
        folders.log("page"),
    localrule: True
    conda:
        "../../environment.yml"
    threads: plan.one_core
    params:
        step="page",
    script:
        "../scripts/step.py"


use rule write_page as collect_reproduction with:
    input:
        tables=plan.paper_tables,
        stamp=folders.stamp("_page", plan.digest),
    output:
        table=folders.reproduction,
    log:
        folders.log("reproduction"),
    params:
        step="reproduction",


# Last of all, so that a point that failed costs no other result.
use rule write_page as report_failures with:
    input:
        receipts=plan.all_receipts,
        page=folders.page,
    output:
        done=folders.stamp("_done", plan.digest),
    log:
        folders.log("failures"),
    params:
        step="failures",


ruleorder: report_failures > stamp_content
