"""Runs Python code on Linux, and lists what Windows would refuse: to remove, rename or empty a file that is in use.

python windows_rules.py REPORT CODE [ARGUMENT]...
"""

import os
import sys
import traceback
from contextlib import suppress
from pathlib import Path

refused = []


def files_in_use():
    mapped = (line.split(maxsplit=5) for line in Path("/proc/self/maps").read_text().splitlines())
    files = {fields[5] for fields in mapped if len(fields) == 6}
    for descriptor in os.scandir("/proc/self/fd"):
        with suppress(OSError):
            if descriptor.is_file():
                files.add(os.readlink(descriptor))  # noqa: PTH115
    return {file for file in files if not file.endswith(".lock")}  # filelock has other code for Windows


def audit(event, arguments):
    if event == "os.rename":
        paths = arguments[:2]
    elif event in ("shutil.rmtree", "os.remove") or (event == "open" and arguments[2] & os.O_TRUNC):
        paths = arguments[:1]
    else:
        return
    paths = [os.path.realpath(os.fsdecode(path)) for path in paths if not isinstance(path, int)]
    if paths := [f"{path}/" for path in paths if Path(path).exists()]:
        for file in sorted(file for file in files_in_use() if f"{file}/".startswith(tuple(paths))):
            callers = [frame for frame in traceback.extract_stack() if "/neureo/" in frame.filename][-3:]
            places = " > ".join(f"{Path(frame.filename).name}:{frame.lineno}" for frame in callers)
            refused.append(f"{event} with {file} in use, at {places}\n")


if __name__ == "__main__":
    report, code = sys.argv[1:3]
    del sys.argv[1:3]
    sys.addaudithook(audit)
    try:
        exec(code, {})
    finally:
        Path(report).write_text("".join(refused))
