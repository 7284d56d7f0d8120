site_name: gpcl
# The hook adds the pages from their places in the repository, so that a link works there and on the site alike.
docs_dir: docs/site
site_dir: build/site
hooks: [docs/site/hooks.py]
exclude_docs: |
  /*.py
  __pycache__
use_directory_urls: false
strict: true
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2

extra_css: [site.css]

markdown_extensions:
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_signature_annotations: true
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false  # one entry may describe several
            extensions: [griffe_sphinx, docs/site/docstrings.py]

nav:
  - README.md
  - docs/tutorial.md
  - Guides:
      - docs/files.md
      - docs/recordings.md
      - docs/people.md
      - docs/arms.md
      - docs/robots.md
      - docs/shapes.md
      - docs/asking.md
      - docs/planning.md
      - docs/consumers.md
      - docs/tasks.md
      - docs/sweeps.md
  - Background:
      - docs/method.md
      - docs/results.md
  - Look-up:
      - docs/installation.md
      - docs/configuration.md
      - docs/reference.md
      - docs/upgrading.md
      - CONTRIBUTING.md
