"""The `--out` folder, in which a command replaces only its own, unedited files, and all at once.

with Output(options.out, ["map.png", *site_files(site)]) as folder:
    write_site(folder, site)
    draw_map(folder / "map.png", ...)
"""

import contextlib
import fcntl
import hashlib
import os
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from icbf_ros.errors import IcbfError, listed, naming

LEDGER = ".icbf-output"
_TITLE = "# The SHA-256 of what icbf wrote here. It replaces no file that differs."
_Entries = set[tuple[str, str]]  # each a file's digest and name


class Output:
    """Entering checks the folder and gives a scratch folder within it to write to. Leaving without
    an error moves what was written into place; after an error, the folder is as it was.

    `names` are the files that the command answers for, such as `bag/bag.mcap`. One that it does not
    write this time is removed, so that nothing stale is read with the rest. `inputs` is a folder
    that must not be written to, even if it is an earlier output.
    """

    def __init__(self, out: Path, names: Iterable[str], inputs: Path | None = None) -> None:
        self._out, self._names, self._inputs = out, set(names), inputs
        self._scratch = out
        self._made: list[Path] = []

    def __enter__(self) -> Path:
        out = self._out
        if out.exists() and not out.is_dir():
            raise IcbfError(f"{out}: --out must be a folder")
        if self._inputs and out.exists() and out.samefile(self._inputs):
            raise IcbfError(
                f"{out}: the run would overwrite the site that it reads; choose another --out"
            )
        require_own(out, self._names)
        self._made = [folder for folder in (out, *out.parents) if not folder.exists()]
        try:
            out.mkdir(parents=True, exist_ok=True)
            self._scratch = Path(tempfile.mkdtemp(prefix=".icbf-unfinished-", dir=out))
        except OSError as error:
            raise IcbfError(f"{out}: cannot write there: {error.strerror}") from None
        return self._scratch

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            if isinstance(error, OSError):
                raise error
            if error is None:
                self._publish()
        except OSError as failure:
            path = Path(failure.filename or self._out)
            path = self._out / path.name if path.parent.name == self._scratch.name else path
            raise IcbfError(f"{path}: {failure.strerror or failure}") from None
        finally:
            shutil.rmtree(self._scratch, ignore_errors=True)
            for folder in self._made:
                with contextlib.suppress(OSError):
                    folder.rmdir()  # only if nothing came of the run

    def _publish(self) -> None:
        files = [path for path in self._scratch.rglob("*") if not path.is_dir()]
        new = {(_digest(path, sync=True), str(path.relative_to(self._scratch))) for path in files}
        written = {name for _, name in new}
        with _locked(self._out):
            names = self._names | written
            require_own(self._out, names)  # again: the run may have been long
            old = _read_ledger(self._out)
            # Both versions count as ours until all are moved, so a crash orphans no file.
            during = self._stage_ledger("during", old | new)
            after = self._stage_ledger("after", {e for e in old if e[1] not in names} | new)
            during.replace(self._out / LEDGER)
            for name in written:
                (self._out / name).parent.mkdir(exist_ok=True)
                (self._scratch / name).replace(self._out / name)
            for name in names - written:
                (self._out / name).unlink(missing_ok=True)
            after.replace(self._out / LEDGER)

    def _stage_ledger(self, suffix: str, entries: _Entries) -> Path:
        path = self._scratch / f"{LEDGER}.{suffix}"
        lines = [_TITLE, *(f"{digest}  {name}" for digest, name in sorted(entries))]
        with naming(path), path.open("wb") as file:
            file.write(os.fsencode("\n".join(lines) + "\n"))
            file.flush()
            os.fsync(file.fileno())
        return path


def require_own(out: Path, names: Iterable[str]) -> None:
    """Refuse a folder where one of these names, in any letter case, is no unedited output."""
    if not out.is_dir():
        return
    wanted, ledger = {name.lower() for name in names}, _read_ledger(out)
    folders, present = {name.partition("/")[0] for name in wanted if "/" in name}, []
    for path in sorted(out.iterdir()):
        if path.name.lower() in folders and path.is_dir() and not path.is_symlink():
            present += [f"{path.name}/{inner.name}" for inner in sorted(path.iterdir())]
        elif path.name.lower() in wanted | folders:
            present.append(path.name)
    theirs = [name for name in present if not _is_own(out, name, ledger)]
    if theirs:
        edited = set(theirs) <= {name for _, name in ledger}
        why = "changed since icbf wrote it" if edited else "not known to be icbf's own output"
        raise IcbfError(
            f"{out}: will not overwrite or mix with what is {why}: {listed(theirs)}; "
            "choose another --out, or move that away"
        )


def _is_own(out: Path, name: str, ledger: _Entries) -> bool:
    """A link or a write-protected file is the user's doing, whatever it holds."""
    mode = (out / name).lstat().st_mode
    known = any(name == each for _, each in ledger)
    untouched = stat.S_ISREG(mode) and bool(mode & stat.S_IWUSR)
    return known and untouched and (_digest(out / name), name) in ledger


def _read_ledger(out: Path) -> _Entries:
    path = out / LEDGER
    if not path.exists():
        return set()
    title, *lines = os.fsdecode(path.read_bytes()).splitlines() or [""]
    if title != _TITLE:
        raise IcbfError(
            f"{path}: not icbf's list of its output; remove it, or choose another --out"
        )
    return {(line[:64], line[66:]) for line in lines}


def _digest(path: Path, *, sync: bool = False) -> str:
    digest = hashlib.sha256()
    with naming(path), path.open("rb") as file:
        while piece := file.read(2**16):
            digest.update(piece)
        if sync:
            os.fsync(file.fileno())
    return digest.hexdigest()


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Commands that share a folder and end together must not lose each other's entries."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # some network drives have no locks
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)
