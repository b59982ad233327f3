"""Write summary.md, and the record of the run."""

from pathlib import Path

from forest_density.research.pipeline.job import job
from forest_density.research.summary import summarise
from forest_density.support.files import write_json, write_text
from forest_density.support.provenance import run_record

with job(snakemake):
    params, output = snakemake.params, snakemake.output
    backends = sorted({Path(path).read_text(encoding="utf-8") for path in snakemake.input.backends})
    write_json(run_record(params.settings, snakemake.input.files, "; ".join(backends)), output.record)
    image = params.settings["plots"]["formats"][0]
    root = Path(output.summary).parent
    write_text(summarise(root, params.datasets, params.studies, params.skipped, params.credits, image), output.summary)
