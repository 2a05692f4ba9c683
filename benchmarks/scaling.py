"""Time and memory as the simulations, the particles and the data grow."""

from benchmarks.standard import cases
from benchmarks.timing import Process, Rows, command


def memory() -> Rows:
    yield "what", "target", "measured"
    config = cases()["benchmark_n1000"].config()
    for algorithm in ("rejection", "mcmc"):
        few, many = (
            command("run", config, f"algorithm={algorithm}", f"budget.simulations={count}", "--no-report")
            for count in (1e5, 1e6)
        )
        yield f"`{algorithm}`, budget 100,000 to 1,000,000", "memory within 20%", _memory(few, many)
    few, many = (
        command("run", config, "algorithm=smc-prc", f"algorithm.particles={count}", "--no-report")
        for count in (1000, 10_000)
    )
    yield "`smc-prc`, 1,000 to 10,000 particles", "memory within 20%", _memory(few, many)


def long_data() -> Rows:
    yield "what", "target", "measured"
    fits = {}
    for n, target in [
        (1000, ""),
        (10_000, ""),
        (100_000, "13 times n = 10,000; 500 MB"),
        (1_000_000, "1 GB"),
    ]:
        command("sample", "--beta", 0.9, "-n", n, "--seed", 1, "--output", "x.csv")
        fits[n] = fit = command("fit", "x.csv", "--seed", 1, "--no-report")
        growth = f" ({fit.seconds / fits[n // 10].seconds:.1f} times)" if n // 10 in fits else ""
        yield f"`fit` of a CSV, n = {n:,}", target, f"{fit.seconds:.1f} s{growth}, {fit.megabytes:.0f} MB"


def _memory(few: Process, many: Process) -> str:
    return f"{few.megabytes:.0f} to {many.megabytes:.0f} MB ({many.megabytes / few.megabytes - 1:+.0%})"
