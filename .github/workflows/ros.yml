# This workflow has not run yet.
name: ROS 2

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        distribution: [humble, jazzy, kilted, lyrical]
    runs-on: ubuntu-latest
    container: ros:${{ matrix.distribution }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - name: Install what the image lacks
        run: apt-get update && apt-get install -y python3-venv procps
      - name: Test and lint
        shell: bash
        run: source /opt/ros/${{ matrix.distribution }}/setup.bash && .ci/run
