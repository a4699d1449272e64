site_name: jaxmwu
site_dir: build/site
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - tutorial.md
  - gallery.md
  - studies.md
  - choosing.md
  - problems.md
  - layer.md
  - flows.md
  - network-design.md
  - front-ends.md
  - file-formats.md
  - experiments.md
  - scaling.md
  - methods.md
  - architecture.md
  - benchmarks.md
  - validation.md
  - reference.md
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
