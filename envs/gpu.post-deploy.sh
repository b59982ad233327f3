#!/usr/bin/env bash
# Several checkouts may share this environment. So it holds no copy of the package, and looks wherever the Snakefile of
# the run says. That folder comes last, so that the environment's own libraries win.
set -euo pipefail
site=$("$CONDA_PREFIX/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
echo 'import os, sys; sys.path.extend(filter(None, [os.environ.get("FOREST_DENSITY_CODE")]))' > "$site/forest_density.pth"
