site_name: cirheston
site_description: Strong errors, convergence rates and option bias of CIR and Heston discretisations
# With this, the pages also work when they are opened from disk.
use_directory_urls: false

nav:
  - Start: index.md
  - Guides:
      - guides/reproduce-the-paper.md
      - guides/measure-my-scheme.md
      - guides/measure-a-weak-scheme.md
      - guides/choose-a-scheme-and-steps.md
      - guides/verify-my-engine.md
      - guides/price-to-a-stated-error.md
      - guides/use-my-files.md
      - guides/run-long-or-on-a-cluster.md
      - guides/use-a-gpu.md
  - Reference:
      - reference/commands.md
      - reference/input-files.md
      - reference/output-files.md
      - reference/schemes.md
      - reference/contracts.md
      - reference/plugins.md
      - reference/python.md
  - Methods:
      - methods/strong-errors.md
      - methods/minimal-error.md
      - methods/claims.md
      - methods/option-bias.md
      - methods/advice-and-prices.md
      - methods/verifying.md
  - About:
      - findings.md
      - performance.md
      - architecture.md

# `make docs` fails on any warning, and so on any broken link.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  # The site loads nothing from the network.
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [style.css]
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false

markdown_extensions:
  - attr_list
  - mkdocs-click
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.superfences
  - toc:
      permalink: true
      # These are the anchors that GitHub gives the same headings.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
