import sys

from tsod_lqr_ros.cli.main import main

sys.exit(main())
