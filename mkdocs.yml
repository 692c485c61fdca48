site_name: femcount
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: render.py
extra_css: [site.css]
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            docstring_section_style: list
            members_order: source
            show_labels: false
nav:
  - index.md
  - Tutorials: [panel-counts.md, event-locations.md, space-time.md, thesis.md]
  - Starting out: [choosing.md, coming-from-r.md]
  - Data in: [input.md, formulas.md, datasets.md, command.md]
  - Results out: [results.md, saved-format.md]
  - Other models: [lgcp.md, bernstein.md, hawkes.md, nonlinear.md]
  - Evidence: [benchmarks.md, coverage.md]
  - Inside: [method.md, departures.md, elements.md, architecture.md]
  - reference.md
