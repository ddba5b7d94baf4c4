"""`python -m lodempc_ros` is the `lodempc` command."""

import sys

from .cli._main import main

sys.exit(main())
