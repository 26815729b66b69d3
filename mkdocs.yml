site_name: jaxlsw
strict: true
use_directory_urls: false
exclude_docs: "*.py"
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/fence_examples.py]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
nav:
  - index.md
  - Tutorials:
      - Markets: tutorial.md
      - An EEG study: tutorial-eeg.md
      - A climate pair: tutorial-climate.md
  - guide.md
  - gallery.md
  - Methods:
      - method.md
      - bands.md
      - Direct links: direct-links.md
      - fit.md
      - inference.md
      - direction.md
      - synchrony.md
      - changes.md
      - States: states.md
      - conditions.md
      - slow-series.md
      - gaps.md
      - forecasts.md
      - online.md
      - learning.md
  - Using it:
      - files.md
      - settings.md
      - saving.md
      - core.md
      - gradients.md
      - performance.md
      - from-r.md
      - upgrading.md
  - Reference:
      - reference.md
      - measurements.md
      - glossary.md
      - bibliography.md
      - architecture.md
