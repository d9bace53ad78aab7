"""What a user would do today: refit another library's PLS on the whole history at each update.

These fit different, unpenalised models, so they are yardsticks of cost and not of results.
"""

import numpy as np
from ikpls.numpy import PLS
from sklearn.cross_decomposition import PLSRegression
from tensorly.regression import CP_PLSR

from benchmarks.common import BUFFER, COMPONENTS, HISTORY, Recording, row, seconds


def run(recording: Recording) -> None:
    ticks, targets = recording.ticks[: HISTORY * BUFFER], recording.targets[: HISTORY * BUFFER]
    flat = ticks.reshape(len(ticks), -1)
    elapsed = seconds(lambda: PLS(algorithm=1).fit(flat, targets, COMPONENTS))
    row("one refit by ikpls (a different, unpenalised model)", f"{elapsed:.0f} s")
    standardised = (ticks - ticks.mean(axis=0)) / np.std(ticks, axis=0)
    slow = {
        "scikit-learn's PLSRegression": lambda count: PLSRegression(count).fit(flat, targets),
        "TensorLy's CP_PLSR": lambda count: CP_PLSR(count).fit(standardised, targets),
    }
    for name, fit in slow.items():
        one, two = (seconds(lambda count=count, fit=fit: fit(count)) for count in (1, 2))
        projected = one + (COMPONENTS - 1) * (two - one)
        measured = f"{one:.1f} s for 1 component, {two:.1f} s for 2; projected for {COMPONENTS}: {projected:.0f} s"
        row(f"one refit by {name} (a different, unpenalised model)", measured)
