"""`python -m perp`"""

import sys

from perp.cli import program

sys.exit(program())
