"""Join the shards of each split."""

from forest_density.graphs.edges import Edges
from forest_density.research.pipeline.job import job
from forest_density.support.files import open_records, save_records

with job(snakemake):
    shards = [open_records(Edges, path) for path in snakemake.input.shards]
    save_records([Edges.join(parts) for parts in zip(*shards, strict=True)], snakemake.output.weights)
