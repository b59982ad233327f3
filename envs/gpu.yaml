# For the MI step with `backend: gpu`.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - cupy>=14
  - numba>=0.61
  - numpy>=2.0
  - pandas>=2.2
  - psutil>=5.9
  - scipy>=1.14
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - pip
