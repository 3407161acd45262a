"""Write a file whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the OSError that writing would, so that a long computation need not run first."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        code = errno.EISDIR
    elif not (os.path.exists(path) or target.parent.is_dir()):
        raise FileNotFoundError(errno.ENOENT, "Its folder does not exist", os.fspath(path))
    elif not os.access(path if os.path.exists(path) else target.parent, os.W_OK):
        code = errno.EACCES
    else:
        return
    raise OSError(code, os.strerror(code), os.fspath(path))


@contextmanager
def atomic_write(path: str | os.PathLike[str], *, binary: bool = False) -> Iterator[IO[Any]]:
    """An open file that takes the place of `path` only when the block ends without an error.

    Text is UTF-8, with line ends as written. A link is followed, and an existing file's permissions are
    kept. A pipe or device cannot be replaced, so it is written directly.
    """
    check_writable(path)
    kind = "b" if binary else ""
    text: dict[str, Any] = {} if binary else {"encoding": "utf-8", "newline": ""}
    if os.path.exists(path) and not os.path.isfile(path):
        with open(path, f"w{kind}", **text) as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, f"x{kind}", **text) as stream:
            if target.exists():
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
