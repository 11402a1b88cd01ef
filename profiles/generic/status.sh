#!/bin/sh
# Tells Snakemake the state of a PBS job: running, success or failed.
answer=$(qstat -x -f "$1" 2>&1) || answer=$(qstat -f "$1" 2>&1)
field() { printf '%s\n' "$answer" | sed -n "s/^ *$1 = //p"; }

case $(field job_state) in
F | X | C)
    if [ "$(field '[Ee]xit_status')" = 0 ]; then echo success; else echo failed; fi
    ;;
"")
    case $answer in
    # The server keeps no history. Snakemake finds out from the job's outputs how it ended.
    *"Unknown Job"* | *"Job has finished"*) echo success ;;
    # It did not answer. Ask again later.
    *) echo running ;;
    esac
    ;;
*) echo running ;;
esac
