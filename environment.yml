# The dependencies of pyproject.toml, for conda. Then install cglsim itself: pip install --no-deps .
name: cglsim
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - cloudpickle>=3.0
  - dask-core>=2025.1
  - jinja2>=3.1
  - llvmlite>=0.45
  - matplotlib-base>=3.9
  - mpmath>=1.3
  - numba>=0.62
  - numpy>=2.0
  - pandas>=2.2.2
  - pillow>=10.0
  - platformdirs>=4.0
  - psutil>=5.9
  - pydantic>=2.11
  - rich>=13.0
  - ruamel.yaml>=0.18
  - scikit-image>=0.24
  - scipy>=1.15
  - threadpoolctl>=3.5
  - xarray>=2025.6
  - zarr>=3.1.6
  - pip:  # conda-forge has no Snakemake
      - snakemake[reports]>=9.17,<9.28
