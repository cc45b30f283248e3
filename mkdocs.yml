site_name: gravitate
site_description: Derivative-free optimisation by gravitational search
use_directory_urls: false  # So that site/index.html works without a server.
exclude_docs: "*.py"
not_in_nav: /examples/*
hooks: [docs/hooks.py]
validation:
  omitted_files: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # It would come from another site. Pygments colours the code instead.
  navigation_depth: 2
extra_css: [site.css, pygments.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            group_by_category: false
            heading_level: 1
            members_order: __all__
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Solving problems:
      - usage.md
      - variables.md
      - constraints.md
      - fits.md
      - fronts.md
      - expensive.md
      - simulators.md
      - sheets.md
      - explain.md
      - auto.md
      - selection.md
  - Research:
      - methods.md
      - new-variant.md
      - studies.md
      - problems.md
      - reproduction.md
  - Benchmarks:
      - benchmarks/auto.md
      - benchmarks/defaults.md
      - benchmarks/costly.md
      - benchmarks/gradients.md
      - benchmarks/variables.md
      - benchmarks/constraints.md
      - benchmarks/fits.md
      - benchmarks/fronts.md
      - benchmarks/workers.md
      - benchmarks/no-code.md
      - benchmarks/selection.md
      - performance.md
  - Reference:
      - gravitate: reference/gravitate.md
      - gravitate.methods: reference/methods.md
      - gravitate.physics: reference/physics.md
      - gravitate.problems: reference/problems.md
      - gravitate.sklearn: reference/sklearn.md
      - gravitate.study: reference/study.md
  - Changelog: CHANGELOG.md
  - Internals:
      - formats.md
      - architecture.md
