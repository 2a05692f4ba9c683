"""Experiments: config, data files, the runner, the run folder, sweeps and calibration."""
