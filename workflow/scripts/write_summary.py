"""Write summary.md and summary.html, and the record of the run."""

from pathlib import Path

from forest_density.research.pages import as_html, as_markdown
from forest_density.research.pipeline.job import job
from forest_density.research.summary import summarise
from forest_density.storage.archive import read_header
from forest_density.support.files import write_json, write_text
from forest_density.support.provenance import run_record

with job(snakemake):
    params, output = snakemake.params, snakemake.output
    backends = sorted({Path(path).read_text(encoding="utf-8") for path in snakemake.input.backends})
    formats, root = params.settings["plots"]["formats"], Path(output.summary).parent
    models = zip(params.datasets, snakemake.input.models, strict=True)
    headers = {name: read_header(path) for name, path in models}
    plans = {name: header["plan"] for name, header in headers.items()}
    found = {name: header["schema"].get("findings", []) for name, header in headers.items()}
    write_json(
        run_record(params.settings, snakemake.input.files, "; ".join(backends)) | {"found": found, "plans": plans},
        output.record,
    )
    image = next((form for form in formats if form != "pdf"), "pdf")
    blocks = list(
        summarise(root, params.datasets, params.studies, params.skipped, params.credits, image, params.with_truth)
    )
    write_text(as_markdown(blocks), output.summary)
    write_text(as_html(blocks, root), output.page)
