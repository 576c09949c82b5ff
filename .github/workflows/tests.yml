name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}, ${{ matrix.versions }} versions
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.13", versions: newest }
          - { os: ubuntu-latest, python: "3.11", versions: lowest }
          - { os: windows-latest, python: "3.13", versions: newest }
          - { os: windows-latest, python: "3.11", versions: lowest }
          - { os: macos-latest, python: "3.13", versions: newest }
          - { os: macos-15-intel, python: "3.12", versions: newest }
    defaults:
      run:
        shell: bash
    env:
      RAY_USAGE_STATS_ENABLED: "0"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - name: Install
        run: >-
          python -m pip install --editable ".[gym]" pytest pytest-xdist hypothesis duckdb polars
          ${{ matrix.versions == 'lowest' && '--constraint tests/platforms/lowest-versions.txt' || '' }}
      - name: Run the main job serially and on Ray, and compare the rows
        run: |
          mobicache run experiment=popular_share runner=serial out=runs/serial
          mobicache run experiment=popular_share out=runs/ray
          python -c "from tests.sweeps import assert_same_rows; assert_same_rows('runs/serial', 'runs/ray')"
      - name: Run the quick tests
        run: python -m pytest --numprocesses 2 -m "not slow" --ignore tests/platforms
      - name: Run the tests of paths, locks and stored folders
        run: python -m pytest --numprocesses 2 --dist loadfile tests/test_portability.py tests/store tests/golden
