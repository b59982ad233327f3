# Snakemake loads this by itself. After a kill, the next run redoes the unfinished jobs unasked. Those that still run on
# a cluster are resumed all the same: see `let_jobs_resume`.
rerun-incomplete: true

# Plain `snakemake` runs on all cores. That must not override --jobs, nor hold a cluster's jobs to the head's cores.
__use_yte__: true
__definitions__:
  - import os, re, sys
  - chosen = [word for word in sys.argv if re.match("-[a-z]*j|--jobs|--profile", word)] or os.getenv("SNAKEMAKE_PROFILE")
?if not chosen:
  cores: all
