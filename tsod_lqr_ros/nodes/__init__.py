"""Thin rclpy shells around the control cycle and the plants."""

import os

from tsod_lqr_ros.blas import use_one_thread

PARENT = os.getppid()  # noted before the slow imports, during which it may die
use_one_thread()
