site_name: gracejax
site_description: Differentiable satellite gravimetry in JAX
use_directory_urls: false # so that the site opens from a folder, without a server
exclude_docs: |
  *.py
  *.pyc
hooks: [docs/hooks.py]
extra_css: [extra.css]

theme:
  name: material
  font: false # the site loads nothing from other hosts
  icon:
    logo: material/satellite-variant
  palette:
    primary: blue grey
  features: [content.code.copy, navigation.footer, navigation.prune, navigation.sections, navigation.tabs]

# docs/hooks.py adds the Python API, the notebooks, the studies, and any page of docs/ that is not listed here.
nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - changelog.md
      - contributing.md
  - How to:
      - Gravity and mass:
          - monthly-field.md
          - recovery.md
          - bad-days.md
          - short-period.md
          - long-runs.md
          - laser-ranging.md
          - mass-example.md
          - mass.md
          - mascons.md
      - Instruments and air:
          - preprocessing.md
          - sensors.md
          - calibration.md
          - maneuvers.md
          - surface-forces.md
          - thermosphere.md
      - Future missions:
          - simulation.md
          - mission-design.md
      - In Python:
          - python.md
          - adjustment.md
          - gradients.md
          - inference.md
      - Extensions:
          - new-force.md
          - new-sensor.md
          - new-unknown.md
          - new-format.md
  - Method:
      - method.md
      - performance.md
  - Reference:
      - conventions.md
      - configuration.md
      - formats.md
      - gracejax-data.md

not_in_nav: |
  *.py.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 2}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
            line_length: 90
