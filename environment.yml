# conda env create -f environment.yml && conda activate coregion && pip install --no-deps -e .
name: coregion
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - pip:
      - basemap-data>=2.0
      - charset-normalizer>=3.3
      - filelock>=3.15
      - ipykernel>=6.29
      - jinja2>=3.1
      - jupytext>=1.16
      - latex2mathml>=3.77
      - llvmlite>=0.43
      - markdown-it-py>=3.0
      - matplotlib>=3.9
      - mdit-py-plugins>=0.4
      - netcdf4>=1.7
      - numba>=0.60
      - numpy>=2.0
      - openpyxl>=3.1
      - pandas>=2.2
      - papermill>=2.6
      - pydantic>=2.8
      - pyproj>=3.6
      - pyshp>=2.3
      - rdata>=0.11
      - requests>=2.32
      - rich>=13.7
      - ruamel.yaml>=0.18
      - scipy>=1.13
      - shapely>=2.0
      - snakemake>=9.27
      - threadpoolctl>=3.5
      - xarray>=2025.1
