# conda env create -f environment.yml && conda activate perp
name: perp
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      # pyproject.toml lists the dependencies, and requirements.txt pins them, as for `make`.
      - -c requirements.txt
      - -e .[test]
