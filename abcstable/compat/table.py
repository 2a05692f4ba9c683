"""Every old name, and what it is today. Paths are within `abcstable`."""

# Modules, and packages with all that they hold. A path may move several times.
MOVED = {
    **{f"experiment.{name}": f"experiment.files.{name}" for name in ("encoding", "folder", "storage")},
    **{
        f"experiment.{name}": f"experiment.run.{name}"
        for name in ("assessment", "checkpoint", "plan", "results", "runner", "single", "tables")
    },
    **{
        f"experiment.{name}": f"experiment.studies.{name}"
        for name in ("calibration", "comparison", "expectation", "sweep")
    },
    **{f"experiment.data.{name}": f"experiment.data.values.{name}" for name in ("dates", "grid", "numbers")},
    **{f"experiment.data.{name}": f"experiment.data.readers.{name}" for name in ("delimited", "formats")},
    "experiment.catalogue": "experiment.config.catalogue",
    "experiment.data.chain_file": "experiment.data.chains.joined",
    "experiment.data.table": "experiment.data.layout.table",
    "experiment.moved": "compat",
    "inference.retired": "compat.stable",
    "experiment.data.retired": "compat.data",
}

# Names that a module no longer has: the module, the names (old=new if renamed), and where they are.
NAMES = (
    ("experiment.data.values.dates", "date_readings time_order", "compat.data"),
    ("experiment.data.readers.frames", "grids parquet_grid", "experiment.data.readers.parquet"),
    ("experiment.data.layout.keys", "matching", "compat.data"),
    ("inference.box", "with_log_gamma", "compat.stable"),
    ("inference.pivots", "onto_constraint pole_damping simulate_pivots with_pivots", "compat.stable"),
    ("inference.local_regression", "Learned learn_statistic spread_ratio", "compat.stable"),
)

# Members that a module's classes no longer have: the module, and the function of `members` that adds them.
MEMBERS: tuple[tuple[str, str], ...] = ()
