# For `--sdm conda`. The package itself is not installed here: see cpu.post-deploy.sh.
channels:
  - conda-forge
dependencies:
  - python=3.11
  - anndata=0.12.19
  - h5py=3.16.0
  - joblib=1.6.0
  - matplotlib-base=3.11.2
  - networkx=3.6.1
  - numba=0.68.0
  - numpy=2.4.6
  - openpyxl=3.1.5
  - pandas=2.3.3
  - psutil=7.2.2
  - pyarrow=25.0.0
  - pyvis=0.3.2
  - pyyaml=6.0.3
  - rdata=1.1.0
  - rustworkx=0.18.1
  - scikit-learn=1.9.1
  - scipy=1.17.1
  - threadpoolctl=3.7.0
  - tqdm=4.70.1
  - pip
  - pip: # peers that conda-forge lacks, or has only older. The versions above meet their needs, so pip replaces none.
      - causal-learn==0.1.4.8
      - gglasso==0.3.1
      - pgmpy==1.1.2
      - pyvinecopulib==1.0.1
