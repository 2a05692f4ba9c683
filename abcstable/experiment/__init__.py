"""Experiments: settings and data in, folders of results out."""

import sys

from abcstable.experiment.moved import MovedModules

sys.meta_path.append(MovedModules())
