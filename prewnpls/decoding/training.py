"""A learner with its validation, for callers that want the models in use as they go."""

from prewnpls.base.arrays import Floats, State
from prewnpls.decoding.models import EffectorModels
from prewnpls.decoding.protocol import Protocol
from prewnpls.npls.learner import Learner
from prewnpls.npls.validation import Validation


class Training:
    def __init__(self, protocol: Protocol, shape: tuple[int, ...], n_outputs: int) -> None:
        self.learner = Learner(protocol.problem(shape, n_outputs))
        self._validation = Validation(self.learner.problem, protocol.rule)

    def change(self, protocol: Protocol) -> bool:
        """Go on under other settings. Returns whether the models, and so their validation errors, still stand."""
        old, errors = self.learner.problem, self._validation.state()
        self.learner.change(new := protocol.problem(old.shape, old.n_outputs))
        self._validation = Validation(new, protocol.rule)
        if same := (old.candidates, old.n_orders) == (new.candidates, new.n_orders):
            self._validation.restore(errors)
        return same

    def catch_up(self) -> list[list[Floats]]:
        """Make the waiting updates. For each: what the models in use predicted [n, Q] before learning from it."""
        predictions = []
        for report in self.learner.run():
            choices = self._validation.choices
            predictions.append([report.predictions[candidate][order].copy() for candidate, order in choices])
            self._validation.observe(report)
        return predictions

    def models(self, effector: str) -> EffectorModels:
        return EffectorModels.of(effector, self.learner.problem.candidates, self.learner.fits(), self._validation)

    def state(self) -> State:
        return {"learner": self.learner.state(), "validation": self._validation.state()}

    def restore(self, state: State) -> None:
        self.learner.restore(state["learner"])
        self._validation.restore(state["validation"])
