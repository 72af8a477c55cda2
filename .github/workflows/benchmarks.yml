name: benchmarks

# docs/runners.md says what to set up first, above all before a self-hosted runner is attached.
on:
  push:
    branches: [main]
  workflow_dispatch:

permissions:
  contents: read

# Only `publish` is in a concurrency group, since a group cancels the runs that wait in it.
jobs:
  cpu:
    runs-on: ubuntu-latest
    env:
      HSBENCH_MACHINE: cpu-runner
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: pip install nox
      - run: nox -s bench device
      - uses: actions/upload-artifact@v7
        if: ${{ !cancelled() }}
        with:
          name: asv-cpu
          path: .asv/results
          include-hidden-files: true

  gpu:
    # Without a runner this job would queue for a day, and the site would wait for it.
    if: vars.HSBENCH_GPU_RUNNER == 'true'
    runs-on: [self-hosted, gpu]
    timeout-minutes: 180
    env:
      HSBENCH_MACHINE: gpu-runner
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: pip install nox
      - run: nox -s gpu
      - uses: actions/upload-artifact@v7
        if: ${{ !cancelled() }}
        with:
          name: asv-gpu
          path: .asv/results
          include-hidden-files: true

  history:
    needs: [cpu, gpu]
    if: ${{ !cancelled() }}
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v6
      - uses: actions/download-artifact@v7
        with:
          pattern: asv-*
          merge-multiple: true
          path: .asv/results
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: pip install nox
      - run: nox -s history

  publish:
    needs: history
    if: ${{ !cancelled() && needs.history.result == 'success' }}
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      contents: read
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      # The branch's tip, since a later commit's results may have been stored already.
      - uses: actions/checkout@v6
        with:
          ref: main
          fetch-depth: 0
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: pip install nox
      - run: nox -s history site
      - uses: actions/upload-pages-artifact@v5
        with:
          path: .asv/html
      - uses: actions/deploy-pages@v5
        id: deployment
