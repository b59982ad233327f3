#!/bin/sh
# Prints running, success or failed for the PBS job $1. Without it, Snakemake would wait for ever on a killed job.
report=$(qstat -f "$1" 2>&1)
case "$report" in
    *"job_state = "[CF]*) ;;
    *job_state*) echo running; exit ;;
    *"Unknown Job"* | *"has finished"*) report=$(qstat -x -f "$1" 2>&1) ;;
    *) echo running; exit ;; # the server did not answer, so ask again later
esac
case "$report" in
    *[Ee]"xit_status = 0"*) echo success ;;
    *[Ee]"xit_status = "* | *job_state*) echo failed ;;
    *) echo success ;; # the server keeps no history; Snakemake still fails the job if an output is missing
esac
