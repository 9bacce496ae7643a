site_name: xsurrogate
strict: true
exclude_docs: "*.py"
hooks: [docs/tables.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, search.highlight]
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            # The generators get their docstrings when they are imported.
            force_inspection: true
            filters: ["!^_"]
            show_bases: false
            show_source: false
            show_root_heading: true
            separate_signature: true
nav:
  - Start: index.md
  - Testing: testing.md
  - Reports, figures and files: results.md
  - Getting data in: inputs.md
  - Choosing a method: choosing.md
  - Limits of the methods: limits.md
  - Recipes: recipes.md
  - Models and predictors: models.md
  - Time cubes: cubes.md
  - Comparing products: comparing.md
  - Points: points.md
  - Command line: command-line.md
  - Large jobs: large-jobs.md
  - Methods: methods.md
  - Evidence: evidence.md
  - References: references.md
  - R and Torocor: migrating.md
  - Glossary: glossary.md
  - API: api.md
