# Builds and tries one abi3 wheel per platform, and the sdist. A tag makes a draft release of them.
name: release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  version:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v7
      - name: Check the tag against the version
        if: github.ref_type == 'tag'
        run: |
          version=$(python3 -c 'import tomllib; print(tomllib.load(open("Cargo.toml", "rb"))["workspace"]["package"]["version"])')
          if [ "$GITHUB_REF_NAME" != "v$version" ]; then
            echo "::error::The tag is $GITHUB_REF_NAME, but Cargo.toml has version $version."
            exit 1
          fi

  files:
    needs: version
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-24.04, files: x86_64 sdist }
          - { os: ubuntu-24.04-arm, files: aarch64 }
          - { os: macos-15-intel, files: native }
          - { os: macos-15, files: native }
          - { os: windows-2025, files: native }
          - { os: windows-11-arm, files: native }
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.12"
      - run: scripts/release ${{ matrix.files }}
      - name: Try the wheel
        run: |
          python -m pip install dist/*.whl pytest hypothesis mpmath psutil
          python -m vineda run sphere --seed 0
          python -m pytest tests/test_pair_copulas.py tests/test_ranks.py tests/test_minimize.py
      - name: Try a Command, a timeout and a checkpoint
        timeout-minutes: 10
        run: python -m pytest tests/test_every_system.py
      - name: Try the sdist
        if: contains(matrix.files, 'sdist')
        run: scripts/check_install "$PWD"/dist/*.tar.gz
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.os }}
          path: dist

  release:
    if: github.ref_type == 'tag'
    needs: files
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          path: dist
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" dist/* --draft --repo "$GITHUB_REPOSITORY"
        env:
          GH_TOKEN: ${{ github.token }}
