"""Where the installed package's Snakemake rules are. A Snakefile gets them with `include: SNAKEFILE`."""

from forest_density.support.template import template_root

__all__ = ["SNAKEFILE"]

SNAKEFILE = str(template_root() / "workflow" / "Snakefile")
