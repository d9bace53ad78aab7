"""Times frozen ticks with whichever prewnpls is on the path, and so uses only public names.

For each line that it reads, it decodes some ticks of noise and prints their median seconds.
"""

import sys
import time

import numpy as np

from prewnpls import OnlineDecoder

RATE = 590  # near the paper's, with a whole number of samples in a step
N_ELECTRODES = 64
HANDS = {"left": 3, "right": 3}
TICKS_PER_TURN = 10


def main() -> None:
    rng = np.random.default_rng(0)
    decoder = OnlineDecoder(
        RATE, N_ELECTRODES, HANDS, components=2, lam=0.0, buffer=20, blend=True, recentre=60
    )
    n_samples = 5 * RATE
    targets = {hand: rng.normal(size=(n_samples, 3)) for hand in HANDS}
    decoder.push(rng.normal(size=(n_samples, N_ELECTRODES)), targets)
    decoder.freeze()

    for _ in sys.stdin:
        times = []
        for chunk in rng.normal(size=(TICKS_PER_TURN, RATE // 10, N_ELECTRODES)):
            began = time.perf_counter()
            decoder.push(chunk)
            times.append(time.perf_counter() - began)
        print(np.median(times), flush=True)


if __name__ == "__main__":
    main()
