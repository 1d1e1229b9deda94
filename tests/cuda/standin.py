"""Host builds of the CUDA sources, which stand in for a GPU's machine code."""

import hashlib
import os
import re
import subprocess
from pathlib import Path

_HEADER = Path(__file__).with_name("host.h")


def build(code, options, folder, sanitizer=None):
    """The path of a shared library with a `launch_NAME` for each kernel. Processes may share the folder."""
    flags = ["-std=c++20", "-O2", "-fPIC", "-shared", "-fno-strict-aliasing", "-fcf-protection=none"]
    flags += [option for option in options if option.startswith("-D")]
    if sanitizer:
        flags += ["-O1", "-g1", f"-fsanitize={sanitizer}", "-fno-sanitize-recover=all"]
    exports = "".join(f"EXPORT({name})\n" for name in re.findall(r"^KERNEL (\w+)", code, re.MULTILINE))
    text = _HEADER.read_text() + code + exports
    library = Path(folder) / f"{hashlib.sha256(repr((text, flags)).encode()).hexdigest()[:20]}.so"
    if not library.exists():
        source, unfinished = (library.with_suffix(f".{os.getpid()}.{ending}") for ending in ("cpp", "so"))
        source.write_text(text)
        subprocess.run(["g++", *flags, source, "-o", unfinished], check=True)
        unfinished.replace(library)
    return library
