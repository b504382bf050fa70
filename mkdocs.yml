site_name: adaptens
exclude_docs: |
  *.py
  __pycache__
markdown_extensions:
  - tables
  - fenced_code
  - pymdownx.arithmatex:
      generic: true
hooks:
  - docs/mathml.py
extra_css:
  - math.css
theme:
  name: mkdocs
  highlightjs: false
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
            members_order: source
            filters: ["!^_"]
nav:
  - Home: index.md
  - Which problem?: which-problem.md
  - Tutorials:
      - A first solve: tutorial.md
      - Parametric diffusion: parametric-diffusion.md
      - Your own finite elements: finite-elements.md
      - Diffusion in many variables: diffusion.md
      - Write your own PDE: own-pde.md
      - A vibrational ground state: ground-state.md
      - A chemical master equation: master-equation.md
  - How to:
      - Solve a Lyapunov equation: how-to/lyapunov.md
      - Solve with a Markov generator: how-to/markov-chain.md
      - Find a stationary law: how-to/stationary-law.md
      - Solve a Kolmogorov or Fokker-Planck equation: how-to/kolmogorov.md
      - Use an unbounded diagonal: how-to/ornstein-uhlenbeck.md
      - Find a failure probability: how-to/groundwater.md
      - Use a narrow or singular kernel: how-to/singular-kernels.md
      - Precondition: how-to/preconditioner.md
      - Approximate a black box: how-to/black-box.md
      - Run long solves: long-solves.md
      - Run many solves: many-solves.md
  - Reference:
      - Stating a problem: problems.md
      - What the bound promises: bounds.md
      - Choosing a basis, format, tree and method: choosing.md
      - Working with a result: results.md
      - Command line: command-line.md
      - File format: file-format.md
      - Limits and statuses: limits.md
      - Callables: callables.md
      - Differential factors: differential-factors.md
      - The proofs: proofs.md
      - Estimates: estimates.md
      - Errors and rounding: rounding.md
      - Platforms: platforms.md
      - API: api.md
  - Background:
      - Performance: performance.md
      - The paper's experiment: experiment.md
      - Architecture: architecture.md
      - Contributing: contributing.md
  - Plugins:
      - Writing a plugin: plugins.md
      - Bases: plugins/bases.md
      - Factors: plugins/factors.md
      - Operators and right-hand sides: plugins/operators.md
      - Methods: plugins/methods.md
      - Formats and coarseners: plugins/formats.md
