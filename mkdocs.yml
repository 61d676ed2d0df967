site_name: smsim
site_description: Monte Carlo studies of semi-Markov estimators, judged against exact answers
site_dir: out/site
use_directory_urls: false # so that the pages also open from the disk
strict: true
exclude_docs: |
  /site/*.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: README.md
  - Tutorial: tutorial.md
  - How-to:
      - Run a study: studies.md
      - Vary the conditions: scenarios.md
      - Observe imperfectly: observation.md
      - Study your own methods: own-methods.md
      - Guard an estimator in tests: regression-checks.md
      - Search for a counterexample: search.md
      - Estimate from observed data: observed-data.md
      - Fit sojourn laws: fitting.md
      - Work with hidden models: hidden-models.md
      - Stop, extend and share out runs: clusters.md
  - Reference:
      - Terms: terms.md
      - Models: models.md
      - Quantities: quantities.md
      - Cumulative reward: reward.md
      - Estimators and intervals: estimators.md
      - Verdicts: verdicts.md
      - Figures and the report: figures.md
      - Results format: results-format.md
      - Limits, files and exit codes: limits.md
      - Python API:
          - api/index.md
          - api/models.md
          - api/data.md
          - api/estimation.md
          - api/studies.md
          - api/analysis.md
          - api/figures.md
          - api/testing.md
          - api/hidden.md
  - Background:
      - The five papers:
          - papers.md
          - Barbu and Limnios: results/barbu_limnios/README.md
          - Ouhbi et al.: results/ouhbi/README.md
          - Hamlat et al.: results/hamlat/README.md
          - Leboukh: results/leboukh/README.md
          - Limnios: results/limnios/README.md
      - Performance: performance.md
      - Architecture: architecture.md
not_in_nav: /results/

theme:
  name: material
  font: false # the reader's own fonts, so that no page asks another host for anything
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
extra_css: [site/manual.css]

hooks:
  - docs/site/formulas.py
  - docs/site/outside_pages.py

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            extensions: [docs/site/parameters.py]
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false } # pydantic's keys are in no signature
            heading_level: 2
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]
