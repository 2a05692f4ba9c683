"""Every old name, and what it is today. Paths are within `abcstable`."""

# Modules, and packages with all that they hold. A path may move several times.
MOVED = {
    "experiment.files": "experiment",
    "experiment.storage": "storage",
    "experiment.encoding": "data.encoding",
    **{
        f"experiment.{name}": f"experiment.run.{name}"
        for name in ("assessment", "checkpoint", "plan", "results", "runner", "single", "tables")
    },
    **{
        f"experiment.{name}": f"experiment.studies.{name}"
        for name in ("calibration", "comparison", "expectation", "sweep")
    },
    **{f"data.{name}": f"data.values.{name}" for name in ("dates", "grid", "numbers")},
    **{f"data.{name}": f"data.readers.{name}" for name in ("delimited", "formats")},
    "experiment.catalogue": "experiment.config.catalogue",
    "data.chain_file": "data.chains.joined",
    "data.table": "data.layout.table",
    "data.layout.names": "data.values.names",
    "experiment.moved": "compat",
    "inference.retired": "compat.stable",
    "data.retired": "compat.data",
    "experiment.data": "data",
    "data.series": "data.reading",
    "inference.executor": "execution.executor",
    "inference.processes": "execution.processes",
    "inference.meter": "execution.budget",
    "experiment.cluster": "execution",
    "execution.parcel": "execution.dask_task",
    "execution.watch": "execution.dask_watch",
    **{
        f"inference.{name}": f"inference.{folder}.{name}"
        for folder, names in {
            "priors": "distributions",
            "classical": "adjustment box mixture neighbourhood pilot",
            "chains": "evidence funnel independence proposals rhat starts student",
            "learning": "search",
        }.items()
        for name in names.split()
    },
    "inference.chart": "inference.priors.transform",
    "inference.lines": "inference.priors.links",
    "inference.focus": "inference.learning.proposal",
    "inference.local_regression": "inference.learning.linear",
    "inference.pivots": "inference.learning.samplers",
    **{f"report.{name}": f"report.plots.{name}" for name in ("canvas", "plotting")},
    **{
        f"report.{name}_plots": f"report.plots.{name}_plots"
        for name in ("chain", "fit", "forecast", "posterior", "series", "study")
    },
    "models.frames": "models.parameterizations",
    "models.outlook": "models.predictive",
}

# Names that a module no longer has: the module, the names (old=new if renamed), and where they are.
_LINKS = "to_line=unconstrained from_line=constrained"
_PIVOTS = "onto_constraint pole_damping simulate_pivots simulate_solved with_pivots"
NAMES = (
    ("data.layout.keys", "matching", "compat.data"),
    ("data.readers.frames", "grids parquet_grid", "data.readers.parquet"),
    ("data.reading", "Series=Observations", "data.observations"),
    ("data.values.dates", "date_readings time_order", "compat.data"),
    ("execution", "Dask", "execution.dask"),
    ("execution", "Machines", "execution.machines"),
    ("execution.budget", "Meter=BudgetMeter", "execution.budget"),
    ("execution.dask_task", "parcel=dask_task", "execution.dask_task"),
    ("execution.executor", "Threads", "execution.threads"),
    ("inference.chains", "Target Chains Path advance", "inference.chains.metropolis"),
    ("inference.classical.adjustment", _LINKS, "inference.priors.links"),
    ("inference.classical.box", "with_log_gamma", "compat.stable"),
    ("inference.learning.linear", "Learned learn_statistic spread_ratio infer", "compat.stable"),
    ("inference.learning.proposal", "Focus=NormalProposal", "inference.learning.proposal"),
    ("inference.learning.samplers", _PIVOTS, "compat.stable"),
    ("inference.priors", "Marginal Prior model_priors", "inference.priors.prior"),
    ("inference.priors", "default_priors", "compat.stable"),
    ("inference.priors", "median_and_half_iqr", "summaries.order"),
    ("inference.priors.links", _LINKS, "inference.priors.links"),
    ("inference.priors.transform", "Chart=Transform", "inference.priors.transform"),
    ("models.parameterizations", "Frames=Parameterizations", "models.parameterizations"),
    ("models.predictive", "Outlook=OneStepPredictive", "models.predictive"),
    ("models.stable", "StableFrames=StableParameterizations", "models.stable"),
)

# Members that a module's classes no longer have: the module, and the function of `members` that adds them.
MEMBERS = (
    ("experiment.run.checkpoint", "checkpoint"),
    ("inference.priors.prior", "prior"),
    ("inference.problem", "problem"),
    ("models.base", "model"),
)
