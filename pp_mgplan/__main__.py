"""python -m pp_mgplan"""

import sys

from .cli import main

sys.exit(main())
