"""The float solvers that symqn is timed against."""

import shutil
import subprocess
import warnings

from benchmarks.harness import Absent, Seconds


def line(function, demands, populations):
    """A function of line-solver, on a matrix of stations by classes."""
    try:
        import numpy
        from line_solver.api import pfqn
    except ImportError:
        raise Absent("line-solver is not installed") from None
    warnings.simplefilter("ignore")
    matrix, jobs = numpy.array(demands, dtype=float), numpy.array(populations)
    return lambda: getattr(pfqn, function)(matrix, jobs, numpy.zeros(len(jobs)))


def octave(function, demands, populations):
    """A function of Octave's queueing package, timed inside Octave after a small first call."""
    columns = ";".join(
        " ".join(repr(float(d)) for d in column) for column in zip(*demands, strict=True)
    )
    script = (
        f"pkg load queueing; S = [{columns}]; N = {list(populations)}; V = ones(size(S));"
        f"[U, R, Q, X] = {function}(ones(size(N)), S, V);"
        f"tic; [U, R, Q, X] = {function}(N, S, V); printf('%.9f', toc);"
    )

    def run():
        command = ["octave-cli", "--quiet", "--norc", "--eval", script]
        done = subprocess.run(command, capture_output=True, text=True)
        if not done.stdout:
            raise Absent("Octave's queueing package did not run")
        return Seconds(done.stdout)

    if not shutil.which("octave-cli"):
        raise Absent("Octave is not installed")
    return run
