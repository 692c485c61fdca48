site_name: femcount
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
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
            show_root_full_path: true
            separate_signature: true
            line_length: 80
            docstring_style: google
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            members_order: source
            show_labels: false
            show_attribute_values: false
nav:
  - index.md
  - Tutorials: [panel-counts.md, event-locations.md, thesis.md]
  - Starting out: [choosing.md, coming-from-r.md]
  - Data in: [input.md, formulas.md, datasets.md, command.md]
  - Results out: [results.md, saved-format.md]
  - Other models: [lgcp.md, bernstein.md, hawkes.md, nonlinear.md]
  - Evidence: [benchmarks.md, coverage.md]
  - Inside: [method.md, departures.md, elements.md, architecture.md]
  - reference.md
