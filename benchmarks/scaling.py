"""Time and memory as the simulations, the particles and the data grow."""

from benchmarks.standard import cases, timed
from benchmarks.timing import Process, Rows, command


def memory() -> Rows:
    yield "what", "measured"
    config = cases()["benchmark_n1000"].config()
    for algorithm in ("rejection", "mcmc"):
        few, many = (
            command("run", config, f"algorithm={algorithm}", f"budget.simulations={count}", "--no-report")
            for count in (1e5, 1e6)
        )
        yield f"`{algorithm}`, budget 100,000 to 1,000,000", _memory(few, many)
    few, many = (
        command("run", config, "algorithm=smc-prc", f"algorithm.particles={count}", "--no-report")
        for count in (1000, 10_000)
    )
    yield "`smc-prc`, 1,000 to 10,000 particles", _memory(few, many)


def long_data() -> Rows:
    yield "values in the CSV", "turns", "seconds", "MB", "least ESS"
    for n in (1000, 10_000, 100_000, 1_000_000):
        command("sample", "--beta", 0.9, "-n", n, "--seed", 1, "--output", "x.csv")
        yield f"{n:,}", *timed("fit", "x.csv", "--seed", 1, "--no-report", rounds=3)


def _memory(few: Process, many: Process) -> str:
    return f"{few.megabytes:.0f} to {many.megabytes:.0f} MB ({many.megabytes / few.megabytes - 1:+.0%})"
