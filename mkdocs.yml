site_name: mobicache
site_description: Mobility-aware cache placement for D2D networks
strict: true
use_directory_urls: false  # keeps the relative paths in <img> tags valid
hooks: [scripts/mkdocs_hooks.py]  # builds the menu from the folders, so a new page needs no entry here

theme:
  name: material
  font: false  # the site loads nothing from other servers
  features: [content.code.copy, navigation.footer, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            merge_init_into_class: true
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_if_no_docstring: true
            show_labels: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
