import sys

from pbvs_ros.cli.main import main

sys.exit(main())
