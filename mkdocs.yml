site_name: kadapt
site_description: Two-stage robust optimization with integer recourse
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            merge_init_into_class: true
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Overview: index.md
  - Tutorials:
      - From a history to a plan: tutorial.md
      - Switches and flows: adaptive.md
      - Flows on a set: sets.md
      - CVXPY: cvxpy.md
  - Manual:
      - Commands: commands.md
      - File formats: formats.md
      - Arrays and uncertainty sets: arrays.md
      - Pyomo: pyomo.md
      - Results and plan files: plans.md
      - What optimal means: tolerances.md
      - Bounds before solving: bounds.md
      - Nonlinear objectives: nonlinear.md
      - Information discovery: discovery.md
      - Problem families: families.md
      - Solvers and scale-out: solvers.md
      - The searches: searches.md
      - Limits: limits.md
  - Background:
      - The paper, result by result: paper.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
  - API reference: api.md
