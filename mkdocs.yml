site_name: fpm
site_description: Relative survival for cancer registries, in Python
site_dir: build/site
use_directory_urls: false  # Links then work from the files, without a server.
exclude_docs: |
  *.py
  __pycache__/
  example.png
watch: [fpm]

nav:
  - Start:
      - Tutorial: index.md
      - Choosing a method: choosing.md
      - What fpm does not do: limits.md
      - Coming from Stata or R: coming-from.md
  - Recipes:
      - The yearly table: recipes/yearly-table.md
      - Trends: recipes/trends.md
      - Life expectancy: recipes/life-expectancy.md
      - Survival by stage, with some missing: recipes/missing-stage.md
  - Manual:
      - guide.md
      - command.md
      - files.md
      - life-tables.md
      - formulas.md
      - nonparametric.md
      - smooth-models.md
      - checking.md
      - yearly-tables.md
      - missing-stage.md
      - competing-risks.md
      - plots.md
      - simulation.md
  - Reference:
      - methods.md
      - validation.md
      - performance.md
      - api.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The site fetches nothing, so it works inside a registry's closed network.
  palette:
    primary: blue grey
    accent: blue
  features: [navigation.sections, navigation.footer, content.code.copy, toc.integrate, toc.follow]
extra_css: [style.css]

hooks:
  - docs/hooks/examples.py
  - docs/hooks/maths.py

markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search:
      separator: '[\s\-.,:=()\[\]"]+'  # So that "meansurv" finds fit.meansurv(...).
  - mkdocstrings:
      custom_templates: docs/templates
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 88
            show_bases: false
            show_root_heading: true
            show_source: false
