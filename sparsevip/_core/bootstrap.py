"""Make petsc4py importable where Debian has installed it outside Python's path."""

import sys
from glob import glob
from importlib.util import find_spec

_DEBIAN_FOLDERS = "/usr/lib/petscdir/petsc*/*-real*/lib/python3/dist-packages"


def expose_petsc4py() -> None:
    """Add Debian's real-number petsc4py to the path, unless one can be imported already."""
    if "petsc4py" in sys.modules or find_spec("petsc4py") is not None:
        return
    # The shortest name is the build with 32-bit indices.
    sys.path.extend(sorted(glob(_DEBIAN_FOLDERS), key=len)[:1])
