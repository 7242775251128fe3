"""Run a script or ``-m module``, then print this process's peak memory.

The operating system's figure for a child would miss the ranks that mpirun starts.
"""

import re
import resource
import runpy
import sys
from pathlib import Path


def peak_kilobytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage starts from the size of the parent
        return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


if __name__ == "__main__":
    is_module = sys.argv[1] == "-m"
    del sys.argv[: 1 + is_module]
    try:
        (runpy.run_module if is_module else runpy.run_path)(sys.argv[0], run_name="__main__")
    finally:
        sys.stderr.write(f"peak memory: {peak_kilobytes()} kB\n")
