site_name: xgeostat
site_dir: build/site
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: readthedocs
  navigation_depth: 3
extra_css: [tables.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            # Types stand in the signatures, and shared options are described once.
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Start: index.md
  - tutorial.md
  - Tasks:
      - files.md
      - stations.md
      - writing.md
      - adaptive.md
      - variograms.md
      - fitting.md
      - kriging.md
      - series.md
      - nonstationary.md
      - support.md
      - simulation.md
      - barriers.md
      - cokriging.md
      - space_time.md
      - sensors.md
      - clusters.md
      - command.md
  - Reference:
      - models.md
      - conventions.md
      - limits.md
      - moving.md
      - performance.md
      - architecture.md
      - api.md
