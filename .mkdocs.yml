site_name: sk_pso
theme: readthedocs
exclude_docs: "*.py*"
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Guides: [choosing.md, scipy.md, fitting.md, scikit-learn.md, optuna.md, long-runs.md, symptoms.md, switching.md, recipes.md, cluster.md, plots.md]
  - Reference: [algorithms.md, api.md, reference.md, formats.md, architecture.md]
  - Measurements: [benchmarks.md, reproduction.md]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/method_docstrings.py]
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            members_order: source
            show_bases: false
            show_root_toc_entry: false
            show_signature: false
            show_source: false
