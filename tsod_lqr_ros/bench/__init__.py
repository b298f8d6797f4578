"""Every benchmark, and the bare node."""

from tsod_lqr_ros.blas import use_one_thread

use_one_thread()
