name: ROS 2

on: [push, pull_request]

jobs:
  colcon:
    runs-on: ubuntu-latest
    container: ros:${{ matrix.distro }}
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy, kilted, lyrical]
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/icbf_ros
      - name: Install the dependencies, Gazebo included
        run: |
          apt-get update
          apt-get install -y python3-venv
          rosdep update --rosdistro ${{ matrix.distro }}
          rosdep install -y --from-paths src --rosdistro ${{ matrix.distro }}
          python3 -m venv --system-site-packages .venv
          .venv/bin/pip install osqp rosbags "numpy==$(python3 -c 'import numpy; print(numpy.__version__)')"
      - name: Build and test
        run: |
          source /opt/ros/${{ matrix.distro }}/setup.bash
          .venv/bin/python -m colcon build
          .venv/bin/python -m colcon test --event-handlers console_direct+ --return-code-on-test-failure
