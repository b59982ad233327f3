#!/usr/bin/env bash
# A checkout is linked into the environment. An installed package is found beside Snakemake itself.
set -euo pipefail
if [ -d src/forest_density ]; then
    python -m pip install --no-deps --editable .
fi
