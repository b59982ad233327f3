# cpu.yaml and CuPy, for the jobs that compare all pairs under `backend: gpu`.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - cupy>=14
  - h5py
  - joblib
  - matplotlib-base>=3.10
  - networkx>=3.3
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2
  - psutil>=5.9
  - pyarrow>=15
  - pyyaml>=6
  - rustworkx>=0.15
  - scikit-learn>=1.6
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - pip
  - pip:
      - anndata>=0.11
      - pyvinecopulib>=1.0
      - pyvis>=0.3.2
      - rdata>=1.0
