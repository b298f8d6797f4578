name: ROS 2

on: [push, pull_request]

jobs:
  colcon-test:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy]
    container: ros:${{ matrix.distro }}
    defaults:
      run:
        shell: bash
    env:
      PIP_BREAK_SYSTEM_PACKAGES: "1"
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/tsod_lqr_ros
      - name: Install dependencies
        run: |
          apt-get update
          apt-get install -y python3-pip
          rosdep update --rosdistro "$ROS_DISTRO"
          rosdep install --from-paths src --ignore-src -y
          pip install 'numpy<2' 'joblib>=1.4' tqdm mujoco xacro dartpy
      - name: Build and test
        run: |
          source "/opt/ros/$ROS_DISTRO/setup.bash"
          colcon build
          source install/setup.bash
          # These images have no SDF validator; .ci/run covers that test.
          colcon test --event-handlers console_direct+ --pytest-args -k 'not valid_sdf'
          colcon test-result --verbose
