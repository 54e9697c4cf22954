site_name: sepdecomp
site_description: Decomposition of separable problems through prices
# Pages link to .html files, so the built site also opens from a folder. Only its search needs a server.
use_directory_urls: false
watch: [README.md, examples, manual]

theme:
  name: material
  font: false
  palette:
    primary: blue grey
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [manual.css]

# It adds the README as the first page, the gallery, the reference and the linked source files.
hooks: [manual/hooks.py]

nav:
  - Overview: index.md
  - Start:
      - first-model.md
      - theory.md
      - gallery/index.md
  - Model:
      - modelling.md
      - existing-models.md
      - files.md
      - integer.md
      - command-line.md
      - finite-sums.md
  - Solve:
      - choosing.md
      - default-method.md
      - interior-point.md
      - methods.md
      - re-solving.md
      - scaling.md
      - checkpoints.md
  - Use the result:
      - results.md
      - reports.md
  - Look up:
      - api.md
      - reference/index.md
      - limits.md
      - benchmarks.md
      - study.md
      - architecture.md
not_in_nav: |
  /gallery/
  /reference/
  /source/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - md_in_html
  - tables
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.arithmatex:
      generic: true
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
            docstring_section_style: list
            docstring_options:
              # Annotations give the types, and one entry often describes several arguments.
              warnings: false
            extensions: [manual/docstrings.py]
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
