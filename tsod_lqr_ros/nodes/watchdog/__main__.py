import sys

from tsod_lqr_ros.nodes.watchdog.node import main

sys.exit(main())
