# conda env create --file environment.yml && conda activate saepipe && snakemake --cores 2
name: saepipe
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python>=3.11
  - charset-normalizer>=3.3
  - formulaic>=1.2
  - geopandas>=1.0
  - ipykernel>=6.29
  - jinja2>=3.1
  - markupsafe>=2.1
  - matplotlib-base>=3.9
  - mistune>=3.0
  - numpy>=2.1
  - odfpy>=1.4
  - openpyxl>=3.1
  - pandas>=2.2
  - papermill>=2.6
  - psutil>=5.9
  - pyarrow>=18
  - pydantic>=2.9
  - pyreadstat>=1.2.8
  - python-calamine>=0.3
  - python-duckdb>=1.1.3
  - pyyaml>=6.0
  - rdata>=1.0
  - scikit-learn>=1.6
  - scipy>=1.15
  - shapely>=2.1
  - snakemake>=9.0
  - snakemake-interface-logger-plugins>=2.0
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - traitlets>=5.14
  - pip
  - pip:
      # This brings the SLURM plugin, except on Windows, where it would break every run.
      - --editable .
