"""Check what a user's script wrote on each split, and score it."""

from pathlib import Path

from forest_density.columns.splits import Split
from forest_density.research.datasets import Dataset
from forest_density.research.job_files import open_records
from forest_density.research.pipeline.job import job
from forest_density.research.pipeline.script_methods import Written, write_script_method

with job(snakemake):
    runs = list(map(Written, snakemake.input.edges, snakemake.input.scores, snakemake.input.timing))
    data, splits = Dataset.open(snakemake.input.data), open_records(Split, snakemake.input.splits)
    write_script_method(Path(snakemake.output.edges).parent, snakemake.params.script, data, splits, runs)
