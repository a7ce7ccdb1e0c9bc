# The quick checks of .ci/run, for each commit. See CONTRIBUTING.md.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, pyi, markdown]
      - id: import-contracts
        name: import contracts
        entry: lint-imports --no-logo
        language: system
        files: ^(src/|pyproject\.toml$)
        pass_filenames: false
