"""A pytest plugin that gives each state of the sources its own folder of compiled code.

numba notices an edit only in a kernel's own file, not in the helpers it calls.
"""

import hashlib
import os
from pathlib import Path

ROOT = Path(__file__).parent.parent

_sources = b"".join(path.read_bytes() for path in sorted(ROOT.glob("skfairnn/**/*.py")))
_folder = ROOT / ".numba_cache" / hashlib.sha256(_sources).hexdigest()[:16]
os.environ.setdefault("NUMBA_CACHE_DIR", str(_folder))

if __name__ == "__main__":
    print(os.environ["NUMBA_CACHE_DIR"])
