"""Select and score a method that is not a forest on each split, then fit the final one."""

from pathlib import Path

from forest_density.columns.splits import Split
from forest_density.research.datasets import Dataset
from forest_density.research.job_files import open_records
from forest_density.research.pipeline.job import job
from forest_density.research.pipeline.stages import write_baseline
from forest_density.research.recovery import path_of_graphs
from forest_density.support.files import write_csv

with job(snakemake):
    data = Dataset.open(snakemake.input.data)
    graphs = write_baseline(
        Path(snakemake.output.edges).parent,
        snakemake.wildcards.method,
        data,
        open_records(Split, snakemake.input.splits),
        snakemake.params.heldout_fraction,
        snakemake.params.max_variables,
        snakemake.params.parameters,
    )
    write_csv(path_of_graphs(graphs, data.truth), snakemake.output.path)
