site_name: sk_pso
theme: readthedocs
exclude_docs: "*.py"
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Guides: [choosing.md, scipy.md, scikit-learn.md, optuna.md, switching.md, cluster.md, plots.md]
  - Reference: [algorithms.md, api.md, formats.md, architecture.md]
  - Measurements: [benchmarks.md, reproduction.md]
