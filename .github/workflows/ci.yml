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
    container:
      image: node:20-bookworm
      options: --init --privileged # for podman
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run

  real-stores:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    env:
      MUSTER_TEST_ESDB_URL: esdb://127.0.0.1:2113?tls=false
      MUSTER_TEST_MONGODB_URL: mongodb://127.0.0.1:27017/?directConnection=true
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with: { node-version: 20, cache: npm }
      - run: docker compose up --wait eventstore mongo
      - run: npm test -- --testPathPatterns test/contract
      - run: npm run test:faults -- --testPathPatterns 'failover|backup'
      - run: npm run test:stores
      - if: failure()
        run: docker compose logs

  compose:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    strategy:
      matrix:
        files: [docker-compose.yml, "docker-compose.yml:docker-compose.cluster.yml"]
    env:
      COMPOSE_FILE: ${{ matrix.files }}
    steps:
      - uses: actions/checkout@v4
      - run: docker compose build server
      - run: docker compose up --wait agent
      - run: docker compose exec -T server muster run --quorum 3 -- hostname
      - if: failure()
        run: docker compose logs
