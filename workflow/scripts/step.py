from cglsim.workflow.steps import execute

execute(snakemake)  # noqa: F821
