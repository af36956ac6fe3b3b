site_name: adev_jax
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            heading_level: 3
            members: false
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - simulators.md
  - choosing.md
  - control-flow.md
  - thresholds.md
  - chains.md
  - recipes.md
  - ecosystem.md
  - guarantees.md
  - errors.md
  - examples.md
  - api.md
  - reference.md
  - benchmarks.md
  - paper.md
  - migrating.md
  - architecture.md
