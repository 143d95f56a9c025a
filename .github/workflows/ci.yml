name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    steps:
      # test:released takes the last release's tests from the history.
      - uses: actions/checkout@v4
        with: { fetch-depth: 0 }
      - uses: actions/setup-node@v4
        with: { node-version: 22, cache: npm }
      - run: sudo apt-get update && sudo apt-get install -y postgresql pgbouncer pgpool2 sql-migrate
      - uses: mamba-org/setup-micromamba@v2
      - run: npm ci
      - name: Pack once
        run: |
          npm pack --ignore-scripts --silent --pack-destination "$RUNNER_TEMP"
          echo "PGRECORD_TARBALL=$(echo "$RUNNER_TEMP"/pgrecord-*.tgz)" >> "$GITHUB_ENV"
      - run: npm run check
      - run: npm run test:faults
      - run: npm run test:pglite
      - run: npm run test:sharded
      - run: npm run test:tools
      - run: npm --prefix examples/conduit test
      - run: npm run test:released
      - run: npm run test:topology
      - run: npm run soak -- --seconds 20 --seed 1

  matrix:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        postgres: [14, 18]
        node: [20, 22, 24]
        pg: [locked]
        include:
          - { postgres: 18, node: 20, pg: oldest }
    steps:
      # The property test of finds compares with the last release.
      - uses: actions/checkout@v4
        with: { fetch-depth: 0 }
      - uses: actions/setup-node@v4
        with: { node-version: 22, cache: npm }
      - uses: mamba-org/setup-micromamba@v2
      - run: npm ci
      - run: npm run test:matrix -- --postgres ${{ matrix.postgres }} --node ${{ matrix.node }} --pg ${{ matrix.pg }}
