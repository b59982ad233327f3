"""Select and score a forest on each split, then fit the final one."""

from pathlib import Path

from forest_density.columns.splits import Split
from forest_density.paper.backends import choose_backend
from forest_density.research.datasets import Dataset
from forest_density.research.job_files import open_records
from forest_density.research.pipeline.forest_jobs import earlier_steps, write_forest
from forest_density.research.pipeline.job import job
from forest_density.support.files import write_text

with job(snakemake):
    write_forest(
        Path(snakemake.output.edges).parent,
        snakemake.wildcards.method,
        Dataset.open(snakemake.input.data),
        open_records(Split, snakemake.input.splits),
        earlier_steps(snakemake.input),
        snakemake.params.model | {"backend": snakemake.params.backend, "n_jobs": snakemake.threads},
        snakemake.params.resamples,
    )
    write_text(choose_backend(snakemake.params.backend)[1], snakemake.output.backend)
