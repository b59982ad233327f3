"""Join the shards of each split."""

from lib.job import job

from forest_density.graphs.edges import Edges, open_edges, save_edges

with job(snakemake):
    shards = map(open_edges, snakemake.input.shards)
    save_edges([Edges.join(parts) for parts in zip(*shards, strict=True)], snakemake.output.weights)
