import sys

from tsod_lqr_ros.nodes.controller.node import main

sys.exit(main())
