"""sbi's NPE with its defaults, on simulations from a file. It runs in an environment of its own."""

import sys

import numpy as np
import torch
from sbi.inference import NPE

if __name__ == "__main__":
    torch.manual_seed(1)
    theta, x, observed = (torch.tensor(each, dtype=torch.float32) for each in np.load(sys.argv[1]).values())
    estimator = NPE(show_progress_bars=False).append_simulations(theta, x).train()
    estimator.sample((10_000,), observed[None])
