"""kbd's benchmarks. Every figure is set against a floor or a peer measured in the same run."""

import sys
from pathlib import Path

# The tests' daemons and PostgreSQL server serve here too.
sys.path.append(str(Path(__file__).parent.parent / "tests"))
