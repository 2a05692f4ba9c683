"""Every old name, and what it is today. Paths are within `abcstable`."""

# Modules, and packages with all that they hold. A path may move several times.
MOVED = {
    "data.chain_file": "data.chains.joined",
    "data.retired": "compat.data",
    "data.series": "data.reading",
    "execution.parcel": "execution.dask_task",
    "execution.watch": "execution.dask_watch",
    "experiment.cluster": "execution",
    "experiment.files": "experiment",
    "experiment.moved": "compat",
    "inference.chart": "inference.priors.transform",
    "inference.focus": "inference.local.proposal",
    "inference.lines": "inference.priors.links",
    "inference.local_regression": "inference.local.linear",
    "inference.meter": "execution.budget",
    "inference.pivots": "inference.local.samplers",
    "inference.retired": "compat.stable",
    "models.frames": "models.parameterizations",
    "models.outlook": "models.predictive",
}
# Those that kept their names: from which package, to which, and the modules.
_REHOUSED = (
    ("data", "data.layout", "table"),
    ("data", "data.readers", "delimited encoding formats"),
    ("data", "data.values", "dates grid numbers"),
    ("data.layout", "data.values", "names"),
    ("experiment", "", "data storage"),
    ("experiment", "data", "encoding"),
    ("experiment", "experiment.config", "catalogue"),
    ("experiment", "experiment.run", "assessment checkpoint plan results runner single tables"),
    ("experiment", "experiment.studies", "calibration comparison expectation sweep"),
    ("inference", "execution", "executor processes"),
    ("inference", "inference.chains", "evidence funnel independence proposals rhat starts student"),
    ("inference", "inference.classical", "adjustment box mixture neighbourhood pilot"),
    ("inference", "inference.local", "search"),
    ("inference", "inference.priors", "distributions"),
    ("report", "report.plots", "canvas chain_plots fit_plots forecast_plots plotting posterior_plots"),
    ("report", "report.plots", "series_plots study_plots"),
)
MOVED |= {f"{old}.{x}": f"{new}.{x}".lstrip(".") for old, new, names in _REHOUSED for x in names.split()}

# Names that a module no longer has: the module, the names (old=new if renamed), and where they are.
_LINKS = "to_line=unconstrained from_line=constrained"
_PIVOTS = "onto_constraint pole_damping simulate_pivots simulate_solved with_pivots"
NAMES = (
    ("inference.priors.transform", "LOYALTY=HYSTERESIS", "inference.priors.transform"),
    ("models.parameter", "straightened=logs_from_poles bent=from_logs", "models.parameter"),
    ("algorithms.likelihood", "State=ChainsState", "algorithms.likelihood.chains"),
    ("inference.chains.independence", "leap=independence_moves", "inference.chains.independence"),
    ("algorithms.auto", "State=LocalState", "algorithms.auto.local"),
    ("data.layout.keys", "matching", "compat.data"),
    ("data.readers.frames", "grids parquet_grid", "data.readers.parquet"),
    ("data.reading", "read_numbers", "compat.data"),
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
    ("inference.local.linear", "Learned learn_statistic spread_ratio infer", "compat.stable"),
    ("inference.local.proposal", "Focus=NormalProposal", "inference.local.proposal"),
    ("inference.local.samplers", _PIVOTS, "compat.stable"),
    ("inference.priors", "Marginal Prior model_priors", "inference.priors.prior"),
    ("inference.priors", "default_priors", "compat.stable"),
    ("inference.priors", "median_and_half_iqr", "summaries.order"),
    ("inference.priors.links", _LINKS, "inference.priors.links"),
    ("inference.priors.transform", "Chart=Transform", "inference.priors.transform"),
    ("inference.simulator", "summaries_of", "compat.stable"),
    ("models.parameterizations", "Frames=Parameterizations", "models.parameterizations"),
    ("models.predictive", "Outlook=OneStepPredictive", "models.predictive"),
    ("models.user", "UserModel", "models.user.model"),
    ("models.volatility.filters", "Particles particle_likelihood", "models.volatility.particles"),
    ("models.volatility.paths", "float32_normals", "stable.blocks"),
    ("models.stable", "StableFrames=StableParameterizations", "models.stable"),
    ("report.plots.posterior_plots", "boxes", "compat.plots"),
)

# Members that a module's classes no longer have: the module, and the function of `members` that adds them.
MEMBERS = (
    ("algorithms.base", "algorithm"),
    ("algorithms.likelihood", "likelihood"),
    ("diagnostics.predictive", "predictive"),
    ("diagnostics.weighted", "weighted"),
    ("inference.classical.box", "box"),
    ("inference.simulator", "simulator"),
    ("experiment.run.checkpoint", "checkpoint"),
    ("inference.priors.prior", "prior"),
    ("inference.problem", "problem"),
    ("models.base", "model"),
)
