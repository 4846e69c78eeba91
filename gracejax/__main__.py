"""The program `gracejax`, which is also `python -m gracejax`."""

import contextlib
import gc
import os
import platform
import sys
from pathlib import Path

_POLICY = Path("/sys/kernel/mm/transparent_hugepage/enabled")
_TUNABLE = "glibc.malloc.hugetlb"
_YOUNG_OBJECTS = 100_000  # between garbage collections; importing and tracing make millions that stay alive
_TURN = 5e-4  # seconds for which a thread that traces a program may keep the others from starting theirs
_XLA_FLAGS = {
    # XLA leaves half of an AVX-512 unit idle by default, which nearly doubles the time of a synthesis.
    "xla_cpu_prefer_vector_width": "512",
    # On a GPU it would write and try out kernels for each matrix product, which takes longer than a whole run.
    "xla_gpu_autotune_level": "0",
    "xla_gpu_enable_triton_gemm": "false",
}


def _restart_with_huge_pages() -> None:
    """Start the same command again in this process, if that gets it large pages and the user has made no choice.

    XLA takes the working memory of each program anew from the C library, and Linux then clears it page by page.
    With pages of 4 kB, that is a third of the time of summing normals. Many systems give pages of 2 MB only to
    programs that ask for them. The GNU C library can ask, but reads that setting only when a process starts.
    """
    tunables, (program, *words) = os.environ.get("GLIBC_TUNABLES", ""), sys.orig_argv[-len(sys.argv) :]
    is_own_process = Path(program).name == "gracejax" and words == sys.argv[1:]
    if is_own_process and _TUNABLE not in tunables and platform.libc_ver()[0] == "glibc":
        with contextlib.suppress(OSError):  # the system has no such pages, and the command runs as it is
            if "[madvise]" in _POLICY.read_text():
                asked = {"GLIBC_TUNABLES": f"{tunables}:{_TUNABLE}=1".lstrip(":")}
                os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | asked)


def set_compiler_flags() -> None:
    """Add our flags to `XLA_FLAGS`, except those that the user has set. JAX reads them when it first computes."""
    given = os.environ.get("XLA_FLAGS", "")
    ours = [f"--{name}={value}" for name, value in _XLA_FLAGS.items() if name not in given]
    os.environ["XLA_FLAGS"] = " ".join([given, *ours]).strip()


def run() -> None:
    """Run the command that `sys.argv` names."""
    _restart_with_huge_pages()
    set_compiler_flags()
    gc.set_threshold(_YOUNG_OBJECTS)
    sys.setswitchinterval(_TURN)
    from gracejax.cli import main

    try:
        main()
    finally:
        gc.freeze()  # or the interpreter would search all those objects for garbage as it ends


if __name__ == "__main__":
    run()
