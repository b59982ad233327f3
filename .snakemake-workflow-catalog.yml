usage:
  mandatory-flags:
    desc: >-
      The rules import the package, so install it beside Snakemake first, from the same tag or commit.
      A run needs no flag of its own.
    flags: ""
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
