name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    env:
      RUSTUP_TOOLCHAIN: "1.95"
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --component clippy,rustfmt
      # cargo-deny takes minutes to build.
      - uses: actions/cache@v4
        with:
          path: target/tools
          key: tools-${{ hashFiles('.ci/tools') }}
      # Some tests run the programs as other users.
      - run: chmod o+x "$HOME"
      # The tests of AF_XDP and of the package need root.
      - run: sudo --preserve-env env "PATH=$PATH" "HOME=$HOME" .ci/run
