# cpu.yaml and CuPy, for the jobs that compare all pairs under `backend: gpu`. conda takes CUDA 12 or 13, as the driver
# of the machine that builds this allows. On one without a GPU, say which: CONDA_OVERRIDE_CUDA=12.9.
channels:
  - conda-forge
dependencies:
  - python=3.11
  - anndata=0.12.19
  - beautifulsoup4=4.15.0
  - biom-format=2.1.17
  - cupy>=13.4
  - filelock=4.2.0
  - h5py=3.16.0
  - joblib=1.6.0
  - matplotlib-base=3.11.2
  - networkx=3.6.1
  - numba=0.68.0
  - numpy=2.4.6
  - openpyxl=3.1.5
  - pandas=2.3.3
  - pooch=1.9.0
  - psutil=7.2.2
  - pyarrow=25.0.0
  - pydantic=2.14.1
  - pyvis=0.3.2
  - pyyaml=6.0.3
  - rdata=1.1.0
  - rustworkx=0.18.1
  - scikit-learn=1.9.1
  - scikit-network=0.33.5
  - scipy=1.16.3 # CuPy needs one below 1.17, and the jobs of one fit hand each other its matrices
  - threadpoolctl=3.7.0
  - tqdm=4.70.1
  - xopen=2.1.0
  - pip
  - pip: # peers that conda-forge lacks, or has only older. The versions above meet their needs, so pip replaces none.
      - causal-learn==0.1.4.8
      - flopsearch==0.3.0
      - gglasso==0.3.1
      - pgmpy==1.1.2
      - pyvinecopulib==1.0.1
