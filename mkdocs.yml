site_name: lem-gym
site_description: Reinforcement-learning environments for local energy markets
site_dir: build/site
strict: true
use_directory_urls: false # so that the pages also open straight from disk

theme:
  name: material
  font: false # the reader's own fonts, so that nothing is fetched from elsewhere
  icon:
    logo: material/transmission-tower
  palette:
    primary: blue grey
    accent: deep orange
  features: [navigation.tabs, navigation.footer, content.code.copy]
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

hooks: [tools/site_hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            show_labels: false
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            docstring_options: { warnings: false, returns_multiple_items: false }

nav:
  - Start:
      - index.md
      - tutorials/first-market.md
      - tutorials/train-a-bidder.md
      - tutorials/own-data.md
      - glossary.md
  - Guide:
      - guide/interface.md
      - guide/policies.md
      - guide/training.md
      - guide/evaluation.md
      - guide/yardsticks.md
      - guide/exploit.md
      - guide/benchmark.md
      - guide/sweeps.md
      - guide/integrations.md
      - guide/extending.md
  - Markets:
      - Flexible homes: envs/flexible-homes.md
      - Order book: envs/cda.md
      - Call auction: envs/call-auction.md
      - Two-step clearing: envs/two-step.md
      - Two-step negotiation: envs/two-step-negotiation.md
      - Consensus pricing: envs/consensus.md
      - Consensus negotiation: envs/consensus-negotiation.md
      - Micro-market: envs/micro-market.md
      - Community storage: envs/community-storage.md
      - Transactive microgrids: envs/transactive.md
      - Shared models:
          - envs/households.md
          - envs/traders.md
          - envs/network-clearing.md
  - Reference:
      - reference/command-line.md
      - reference/data-files.md
      - reference/scenarios.md
      - reference/grid.md
      - reference/limits.md
      - Python API:
          - reference/api/environments.md
          - reference/api/training.md
          - reference/api/mechanisms.md
          - reference/api/scenarios.md
          - reference/api/grids.md
  - Validation:
      - validation/results.md
      - validation/checks.md
      - validation/papers.md
      - validation/performance.md
