"""A barrier's mode, method and gains, with those not given scaled to the threshold."""

from dataclasses import dataclass

from icbf_ros.settings import Barrier


@dataclass(frozen=True)
class Design:
    threshold: float
    sign: float  # 1 to stay above the threshold, -1 to stay below it
    analytic: bool
    kappa: float
    alpha: float
    c: float
    delta: float
    gap: float
    alpha_gap: float

    @classmethod
    def of(cls, barrier: Barrier) -> "Design":
        threshold, analytic = barrier.threshold, barrier.method != "anti_crossing"
        alpha = barrier.analytic.alpha if analytic else barrier.anti_crossing.alpha
        return cls(
            threshold=threshold,
            sign=1.0 if barrier.mode == "localize" else -1.0,
            analytic=analytic,
            kappa=barrier.analytic.kappa or 20 / threshold,
            alpha=alpha or 50 / threshold,
            c=barrier.analytic.c or 5 / threshold,
            delta=threshold / 500 if barrier.delta is None else barrier.delta,
            gap=barrier.anti_crossing.gap or threshold / 500,
            alpha_gap=barrier.anti_crossing.alpha_gap or 500 / threshold,
        )

    def margin(self, lambda_min: float) -> float:
        """Not negative exactly in the safe set."""
        return self.sign * (lambda_min / self.threshold - 1)
