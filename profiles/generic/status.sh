#!/bin/sh
# Tells Snakemake the state of a PBS job: running, success or failed.
command -v qstat >/dev/null || { echo "status.sh: there is no qstat" >&2; exit 1; }
mark=".snakemake/cglsim/succeeded/${1%%.*}" # from jobscript.sh
field() { printf '%s\n' "$answer" | sed -n "s/^ *$1 = //p"; }
end() { rm -f "$mark"; echo "$1"; }

# Exit codes tell nothing: without job history, `qstat -x` prints a notice and may exit with 0.
answer=$(qstat -f "$1" 2>&1)
[ -n "$(field job_state)" ] || answer=$(printf '%s\n' "$answer"; qstat -x -f "$1" 2>&1)

case $(field job_state) in
F | X | C)
    if [ "$(field '[Ee]xit_status')" = 0 ]; then end success; else end failed; fi
    ;;
"")
    case $answer in
    # It is gone. It may have been killed in the queue, with its old outputs still in place.
    *"Unknown Job"* | *"Job has finished"*)
        if [ -e "$mark" ]; then end success; else end failed; fi
        ;;
    # The server did not answer. Ask again later.
    *) echo running ;;
    esac
    ;;
*) echo running ;;
esac
