#!/bin/sh
# properties = {properties}
# A server without job history forgets how a job ended, so the job leaves a mark for status.sh.
marks="${{PBS_O_WORKDIR:-$PWD}}/.snakemake/cglsim/succeeded"
({exec_job}) || exit
mkdir -p "$marks" && : >"$marks/${{PBS_JOBID%%.*}}"
