"""sbi's NPE, on simulations from a file. It runs in an environment of its own.

With a second file name the data are long. They then get a convolutional embedding, and the draws are saved.
"""

import sys

import numpy as np
import torch
from sbi.inference import NPE
from sbi.neural_nets import posterior_nn
from sbi.neural_nets.embedding_nets import CNNEmbedding

if __name__ == "__main__":
    torch.manual_seed(1)
    theta, x, observed = (torch.tensor(each, dtype=torch.float32) for each in np.load(sys.argv[1]).values())
    options = {}
    if is_long := len(sys.argv) > 2:
        embedding = CNNEmbedding(input_shape=(x.shape[1],))
        options["density_estimator"] = posterior_nn("maf", embedding_net=embedding, z_score_x="structured")
    estimator = NPE(show_progress_bars=False, **options).append_simulations(theta, x).train()
    draws = estimator.sample((10_000,), observed[None])
    if is_long:
        np.save(sys.argv[2], draws.detach().numpy().reshape(10_000, -1))
