"""Thin rclpy shells around the control cycle and the plants."""

from tsod_lqr_ros.blas import use_one_thread

use_one_thread()
