"""The files of the page, and the static site that runs it in Pyodide."""

import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

from symqn import __version__
from symqn.errors import SymqnError
from symqn.web.answering import MOST_SECONDS, answer
from symqn.web.gallery import gallery

_PACKAGE = Path(__file__).parent.parent
_PYODIDE = "pyodide@314.0.8"
_OF_PYODIDE = ["pyodide.mjs", "pyodide.asm.mjs", "pyodide.asm.wasm", "python_stdlib.zip"]
_OF_PYODIDE += ["pyodide-lock.json", "package.json"]
_ITS_PLATFORM = ("--python-version=3.14", "--platform=pyemscripten_2026_0_wasm32")
_WHEELS = (
    "defusedxml==0.7.1",
    "latex2mathml==3.81.1",
    "mpmath==1.3.0",
    "python-flint==0.9.0",
    "rich==15.0.0",
    "sympy==1.14.0",
    "tomli-w==1.2.0",
)
# What the menu of the static site says of the models that need NumPy or SciPy.
_MARKS = dict.fromkeys(["catastrophes", "retrials"], " (needs symqn installed)")
_MARKS |= dict.fromkeys(
    ["bulk-service", "round-robin", "setup-servers", "working-vacations"], " (no formulas here)"
)


def page_files(start: str, wheel: str | None = None) -> dict[str, bytes]:
    """The page's files. It opens at the model `start`; with FLINT's `wheel`, in Pyodide."""
    files = {path.name: path.read_bytes() for path in (_PACKAGE / "web" / "page").iterdir()}
    settings = {"version": __version__, "start": start, "seconds": MOST_SECONDS, "wheel": wheel}
    offered = {"gallery": gallery(), "marks": _MARKS}
    files["settings.json"] = json.dumps({**settings, **offered}).encode()
    return files


def export_site(folder: Path, start: str) -> None:
    """Write the static site into a new or empty folder, whole or not at all."""
    folder = folder.resolve()
    try:
        if folder.exists() and any(folder.iterdir()):
            raise SymqnError(f"{folder} is not empty; name a new folder for the site")
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            site = Path(scratch) / "site"
            parts = site / "parts"
            parts.mkdir(parents=True)
            _fetch_pyodide(Path(scratch), parts)
            wheel = _fetch_packages(Path(scratch), parts)
            _precompile(parts)
            for name, content in page_files(start, wheel).items():
                (site / name).write_bytes(content)
            if folder.exists():
                folder.rmdir()
            site.rename(folder)
    except OSError as error:
        raise SymqnError(f"cannot write {folder}: {error.strerror}") from None


def _run(program: str, *arguments: object, given: str = "") -> None:
    path = shutil.which(program)
    if path is None:
        raise SymqnError(f"the export needs {program}; install Node.js, which has it")
    command = [path, *map(str, arguments)]
    done = subprocess.run(command, input=given, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise SymqnError(f"{' '.join(command)} failed:\n{done.stderr.strip()[-1500:]}")


def _fetch_pyodide(scratch: Path, parts: Path) -> None:
    _run("npm", "pack", "--ignore-scripts", f"--pack-destination={scratch}", _PYODIDE)
    with tarfile.open(next(scratch.glob("*.tgz"))) as archive:
        for name in _OF_PYODIDE:
            member = archive.extractfile(f"package/{name}")
            assert member is not None
            (parts / name).write_bytes(member.read())


def _fetch_packages(scratch: Path, parts: Path) -> str:
    """Put symqn and all that is plain Python into one archive. Return the name of FLINT's wheel."""
    options = ["--no-deps", "--only-binary=:all:", *_ITS_PLATFORM, f"--dest={scratch}"]
    _run(sys.executable, "-m", "pip", "download", *options, *_WHEELS)
    with zipfile.ZipFile(parts / "python.zip", "w") as archive:
        for path in sorted(_PACKAGE.rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                archive.writestr(path.relative_to(_PACKAGE.parent).as_posix(), path.read_bytes())
        for path in sorted(scratch.glob("*-none-any.whl")):
            with zipfile.ZipFile(path) as wheel:
                for name in wheel.namelist():
                    if "/tests/" not in name:
                        archive.writestr(name, wheel.read(name))
    (flint,) = scratch.glob("python_flint-*.whl")
    return flint.rename(parts / flint.name).name


def _precompile(parts: Path) -> None:
    """The modules worth compiling are those that a first request loads."""
    answer(json.dumps({"ask": "table", "model": "M/M/2"}))
    _run("node", _PACKAGE / "web" / "precompile.mjs", parts, given=json.dumps(list(sys.modules)))
