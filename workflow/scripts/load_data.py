"""Generate or read a data set, check it, and draw training, held-out and test rows for each seed."""

from forest_density.research.datasets import load, make_splits
from forest_density.research.job_files import save_records
from forest_density.research.pipeline.job import job

with job(snakemake):
    entry = snakemake.params.entry
    data = load(entry)
    data.save(snakemake.output.data)
    splits = make_splits(data.rows, entry, snakemake.params.seeds, data.row_groups, len(data.names))
    save_records(splits, snakemake.output.splits)
