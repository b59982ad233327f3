"""The first module that a workflow laid out by release 0.1.0 imports. It says how to renew that workflow."""

raise SystemExit(
    "Error: this folder holds the workflow of an earlier release of forest-density. Run "
    "`forest-density init --update .` in it. Your configs and results are kept."
)
