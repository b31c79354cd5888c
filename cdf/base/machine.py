"""What this computer has to offer."""

import ctypes
import os
import sys


def cores() -> int:
    """That this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def keep_freed_memory() -> None:
    """glibc hands back each window's large arrays, and taking them again is a thirtieth of the work."""
    if sys.platform == "linux" and (tune := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3
        tune(mmap_threshold, 32 << 20)  # the most that it allows
        tune(trim_threshold, 64 << 20)
