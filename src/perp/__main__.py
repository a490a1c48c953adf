"""`python -m perp`"""

import sys

from perp.cli import main

sys.exit(main())
