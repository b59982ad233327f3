"""Average each method's scores over the seeds."""

from forest_density.research.pipeline.job import job
from forest_density.research.pipeline.stages import evaluate
from forest_density.support.files import write_csv

with job(snakemake):
    trials = dict(zip(snakemake.params.methods, snakemake.input.trials, strict=True))
    write_csv(evaluate(trials), snakemake.output.scores)
