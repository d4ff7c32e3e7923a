# Build the manual with `mkdocs build`, or read it with `mkdocs serve`. See docs/engine.md.
site_name: vastpy
site_description: Spatio-temporal GLMMs for fisheries surveys
strict: true
use_directory_urls: false  # so that site/index.html opens from the disk
exclude_docs: |
  /tools/
not_in_nav: |
  /api/
  /commands/vastpy-*
  /examples/
hooks:
  - docs/tools/hooks.py  # also makes the menu, from the README's table of pages
watch: [README.md, examples]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would come from another host; Pygments colours the code instead
  navigation_depth: 2
extra_css: [site.css, code.css]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # GitHub's anchors

plugins:
  - search
  - autorefs
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            line_length: 80
