#!/bin/sh
# Prints running, success or failed for the PBS job $1. Without it, Snakemake would wait for ever on a killed job.
for pause in 1 4 0; do
    report=$(qstat -f "$1" 2>&1)
    case "$report" in
        *"job_state = "[CF]*) break ;;
        *job_state*) echo running; exit ;;
        *"Unknown Job"* | *"has finished"*) report=$(qstat -x -f "$1" 2>&1); break ;;
        *[Cc]"annot connect"* | *"Connection "* | *"imed out"* | *"ommunication failure"*)
            echo running; exit ;; # the server is down or busy, so ask again later
    esac
    if [ "$pause" = 0 ]; then
        echo "Cannot tell the state of job $1: $report. Put PBS's qstat on the PATH, or adapt $0." >&2
        exit 1
    fi
    sleep "$pause"
done
case "$report" in
    *[Ee]"xit_status = 0"*) echo success ;;
    *[Ee]"xit_status = "* | *job_state*) echo failed ;;
    *) echo success ;; # the server keeps no history; Snakemake still fails the job if an output is missing
esac
