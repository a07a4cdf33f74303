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
            show_attribute_values: false
nav:
  - Getting started: index.md
  - Which method when: choosing.md
  - Solvers: solvers.md
  - Stop and go on: checkpoints.md
  - Certificates: certificates.md
  - Prices: prices.md
  - Why is it infeasible?: infeasibility.md
  - With Pyomo's other tools: pyomo_tools.md
  - Transformations: transformations.md
  - Cut loop and separators: separators.md
  - Methods:
      - Whatever pays: methods/strengthen.md
      - McCormick and RLT: methods/rlt.md
      - Cones and perspectives for any solver: methods/perspective.md
      - Tighter bounds, and pieces: methods/tighten.md
      - Motzkin-Straus cuts: methods/msc.md
      - Odd cycles: methods/odd_cycles.md
      - Standard QP: methods/standard_qp.md
      - Quadratic knapsack: methods/knapsack.md
      - Convexification: methods/convexify.md
      - Dantzig-Wolfe: methods/dantzig_wolfe.md
      - The semidefinite bound as an LP: methods/sdp.md
      - Higher terms as quadratics: methods/quadratize.md
      - exp, log and real powers: methods/functions.md
      - Presolve and convex models: methods/presolve.md
      - Hard numbers: methods/numerics.md
      - Heuristics: methods/heuristics.md
      - Branch-and-cut: methods/branch_and_cut.md
      - The conic search: methods/conic.md
      - Sparse QUBO and max-cut: methods/max_cut.md
      - Quadratic assignment: methods/assignment.md
      - Binaries under conflicts: methods/stable_set.md
      - Cones and the perspective: methods/cones.md
      - The sparse semidefinite bound: methods/sparse_sdp.md
      - Sparse bilinear models: methods/bilinear.md
  - Files and the command: files.md
  - Tolerances and limits: limits.md
  - Performance: performance.md
  - Architecture: architecture.md
  - API reference: api.md
