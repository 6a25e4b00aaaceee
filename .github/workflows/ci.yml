name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "0 5 * * 1" # A new release of a dependency can break what no commit has touched.

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  make:
    name: ${{ matrix.name }}
    runs-on: ubuntu-latest
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: Lint and types, python: "3.11", targets: lint }
          - { name: Oldest dependencies, python: "3.11", targets: oldest }
          - { name: Newest dependencies, python: "3.13", targets: test }
          - { name: Demo and packages, python: "3.12", targets: demo installs }
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # `make installs` clones the checkout.
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: make ${{ matrix.targets }}
