import sys

from tsod_lqr_ros.nodes.simulator.node import main

sys.exit(main())
