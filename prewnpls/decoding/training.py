"""One effector's learner with its validation."""

from collections.abc import Iterator

from prewnpls.base.arrays import State
from prewnpls.decoding.models import EffectorModels
from prewnpls.decoding.protocol import Protocol
from prewnpls.npls.learner import Learner, UpdateReport
from prewnpls.npls.pruning import prune
from prewnpls.npls.validation import Validation


class Training:
    def __init__(self, protocol: Protocol, shape: tuple[int, ...], n_outputs: int) -> None:
        self._protocol = protocol
        self.learner = Learner(protocol.problem(shape, n_outputs))
        self._validation = Validation(self.learner.problem, protocol.rule)

    def change(self, protocol: Protocol) -> bool:
        """Go on under other settings. Returns whether the models, and so their validation errors, still stand."""
        old, errors = self.learner.problem, self._validation.state()
        self.learner.change(new := protocol.problem(old.shape, old.n_outputs))
        self._protocol, self._validation = protocol, Validation(new, protocol.rule)
        if same := (old.candidates, old.n_orders) == (new.candidates, new.n_orders):
            self._validation.restore(errors)
        return same

    def catch_up(self) -> Iterator[UpdateReport]:
        """Make the waiting updates. At each report, `models` gives those in use after that update."""
        for report in self.learner.run():
            self._validation.observe(report)
            yield report

    def models(self, effector: str) -> EffectorModels:
        return EffectorModels.of(effector, self._protocol, self.learner.fits(), self._validation)

    def pruned(self, models: EffectorModels) -> EffectorModels:
        """`models`, which end with today's blend, and the pruned ones that the protocol asks for."""
        if not (counts := self._protocol.prune):
            return models
        return models.with_pruned(counts, *prune(self.learner.moments, models.models[-1], counts))

    def state(self) -> State:
        return {"learner": self.learner.state(), "validation": self._validation.state()}

    def restore(self, state: State) -> None:
        self.learner.restore(state["learner"])
        self._validation.restore(state["validation"])
