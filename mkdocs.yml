site_name: sgwave
site_dir: build/site
theme: readthedocs
use_directory_urls: false  # so that the site also opens from its folder
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  *.py
  __pycache__/
nav:
  - index.md
  - For a desk:
      - desk.md
      - notes.md
      - portfolios.md
      - reports.md
      - markets.md
      - histories.md
      - quotes.md
      - smiles.md
      - calibration.md
  - Pricing:
      - guide.md
      - exercise.md
      - barriers.md
      - volatility.md
      - jumps.md
      - jobs.md
      - cli.md
      - clusters.md
  - For a researcher:
      - research.md
      - method.md
      - parabolic.md
      - convergence.md
      - papers.md
      - gpu.md
      - extending.md
  - Reference:
      - api.md
      - limits.md
      - benchmarks.md
