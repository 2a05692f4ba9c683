"""The particles package's bootstrap filter, in its own environment: seconds and log likelihoods, as JSON."""

import json
import sys
import time

import numpy as np
import particles
from particles import state_space_models

if __name__ == "__main__":
    data = np.load(sys.argv[1])
    gamma, phi, sigma = map(float, sys.argv[2:])
    model = state_space_models.StochVol(mu=np.log(2 * gamma**2), rho=phi, sigma=sigma)
    seconds, totals = [], []
    for _ in range(21):
        started = time.perf_counter()
        run = particles.SMC(fk=state_space_models.Bootstrap(ssm=model, data=data), N=200)
        run.run()
        seconds.append(time.perf_counter() - started)
        totals.append(run.logLt)
    print(json.dumps({"seconds": np.median(seconds[1:]), "totals": totals}))
