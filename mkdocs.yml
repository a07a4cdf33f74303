site_name: pyomo-qpcuts
strict: true
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Getting started: index.md
  - Which method when: choosing.md
  - Solvers: solvers.md
  - Transformations: transformations.md
  - Cut loop and separators: separators.md
  - Methods:
      - McCormick and RLT: methods/rlt.md
      - Motzkin-Straus cuts: methods/msc.md
      - Odd cycles: methods/odd_cycles.md
      - Standard QP: methods/standard_qp.md
      - Quadratic knapsack: methods/knapsack.md
      - Convexification: methods/convexify.md
      - Dantzig-Wolfe: methods/dantzig_wolfe.md
      - The conic search: methods/conic.md
  - Files and the command: files.md
  - Tolerances and limits: limits.md
  - Performance: performance.md
  - Architecture: architecture.md
  - API reference: api.md
