"""The one diagnosis: which checks run when, and which of their findings are given.

Whether the robot may drive is the estimate's to say. A finding stops it only for gross miswiring.
"""

import math
from collections import deque
from collections.abc import Iterator

from icbf_ros.diagnosis.beacons.readings import Setup, swap_text
from icbf_ros.diagnosis.beacons.rounds import MOST_BEACONS, Round
from icbf_ros.diagnosis.beacons.single import BeaconReport, Beacons
from icbf_ros.diagnosis.evidence import stands_out
from icbf_ros.diagnosis.finding import Finding
from icbf_ros.diagnosis.motion import MotionCheck
from icbf_ros.diagnosis.obedience import Obedience
from icbf_ros.diagnosis.streams import Streams
from icbf_ros.estimation.base import GYRO_BIAS
from icbf_ros.estimation.beacons.health import BeaconHealth, voters
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.estimator import Estimator
from icbf_ros.sensing.beacons.hessian import hessian_at
from icbf_ros.states import State

_PERIOD = 0.25  # s between rounds
_KEPT = 240  # rounds
_NEW = 3.0  # s: the latest rounds, and the time for which trouble is remembered
_TROUBLED, _CALM = 1.0, 10.0  # s between inquiries
_REMEMBERED = 30.0  # s for which a relocalization is reported
_SUSPICION = "the robot moves against its command; stopping to see why"


class Diagnosis:
    """Give it every estimate. The slow checks are spread over many of those calls."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._beacons, self._streams = Beacons(estimator), Streams(estimator)
        self._estimate = Estimate.waiting(0.0)
        self._start()

    def _start(self) -> None:
        """Forget all evidence, as after a pose from the operator, who may have mended the fault."""
        estimator = self._estimator
        self._starts = estimator.starts
        self._rounds: deque[Round] = deque(maxlen=_KEPT)
        self._good: Round | None = None  # the last that fitted, however old
        self._setup = Setup(estimator.beacons, estimator.settings.sensor)
        self._motion, self._obedience = MotionCheck(estimator), Obedience()
        self._inquiry: Iterator[None] | None = None
        # When each of these last happened:
        self._sampled = self._inquired = self._doubted = self._relocalized = -math.inf
        self._troubled = -math.inf
        self._sure = self._calm = self._lagging = math.inf
        self._relocalizations = estimator.locator.relocalizations
        self._found: dict[str, Finding | None] = {}  # by the check that made it
        self._fault = ""

    def review(self, estimate: Estimate) -> Estimate:
        """The estimate, marked as lost and given its fault if a finding forbids trusting it."""
        if self._starts != self._estimator.starts:
            self._start()
        self._estimate = estimate
        if estimate.time - self._sampled >= _PERIOD:
            self._sample(estimate)
        if self._inquiry and next(self._inquiry, self) is self:
            self._inquiry = None
        if self._fault:
            state = estimate.state if estimate.state is State.WAITING else State.LOST
            return estimate._replace(state=state, fault=self._fault)
        if not self._estimator.vouched and self._unchecked(estimate):
            return estimate._replace(state=State.AMBIGUOUS)
        return estimate

    def findings(self) -> list[Finding]:
        """What is wrong now, the gravest first. A cause of everything hides its symptoms."""
        estimate, causes = self._estimate, self._causes()
        found = [*causes, *self._streams.findings(estimate), *self._beacons.absences(estimate.time)]
        if not any(finding.grave for finding in causes):
            found += [*self._beacons.misfits(), *self._doubts(estimate)]
            found += self._obedience.stalls()
        return found

    def reports(self) -> list[BeaconReport]:
        return self._beacons.reports(self._estimate.time, self.findings())

    def _unchecked(self, estimate: Estimate) -> bool:
        """At a cold start, a few beacons with two ids swapped can fit a wrong place."""
        now, rounds = estimate.time, self._rounds
        unfitted = rounds and not self._good and now - rounds[0].time < 2 * _NEW
        cold = unfitted or now - self._setup.suspected < _CALM
        return cold and estimate.state.sure and len(estimate.heard) < 5

    def _sample(self, estimate: Estimate) -> None:
        estimator, now = self._estimator, estimate.time
        self._sampled, audible = now, estimator.roster.audible(now)
        if estimator.locator.relocalizations > self._relocalizations:
            self._relocalizations = estimator.locator.relocalizations
            self._relocalized = self._doubted = now
        doubters = sum(health.doubting for health in audible if health.weight)
        outvoted = doubters + estimator.locator.rivalled > max(len(estimate.heard), 1)
        if not estimate.state.sure or outvoted:
            self._doubted = now
        if estimate.state.sure or estimate.state is State.WAITING or self._sure > now:
            self._sure = now
        off = self._beacons.watch(estimate, audible, trusted=now - self._doubted > _NEW)
        if audible:
            self._add_round(audible)
        if off or self._doubted == now or (self._rounds and self._rounds[-1] is not self._good):
            self._troubled = now
        if now - self._troubled > _NEW or self._calm > now:
            self._calm = now
        self._motion.add_own(now)
        self._obedience.check(estimator.commands, estimator.motion.odometry)
        # The longer that trouble has lasted, the less is likely to be new.
        pause = (
            min(max(_TROUBLED, (now - self._calm) / _CALM), _CALM) if self._calm < now else _CALM
        )
        if self._inquiry is None and now - self._inquired >= pause:
            self._inquiry, self._inquired = self._inquire(), now
        self._act()

    def _add_round(self, audible: list[BeaconHealth]) -> None:
        estimator = self._estimator
        time, observations, slack = estimator.locator.snapshot(voters(audible)[:MOST_BEACONS])
        if self._rounds and time <= self._rounds[-1].time:
            return
        new = Round(
            time, estimator.motion.odometry.driven, observations, slack, estimator.settings.sensor
        )
        if new.solution.spare:
            self._rounds.append(new)
            self._good = new if new.solution.fits else self._good
        # An obstruction that the estimate has seen through can still make a round fit elsewhere.
        obstructed = any(h.distrust > 0.2 and h.residual > 0 and h.weight for h in audible)
        if new.fix and not (obstructed and self._doubted < self._sampled and len(audible) < 6):
            beacons, latency = [o.beacon for o in observations], estimator.locator.latency[0]
            hessian = hessian_at(new.fix.position, beacons, estimator.settings.sensor)
            variance = 2 / max(hessian.smallest, 1e-3) + slack**2 + (latency / 4) ** 2
            if variance < 1.0:
                self._motion.add_fix(time - latency, new.fix.position, variance, new.fix.yaw)

    def _inquire(self) -> Iterator[None]:
        now, sensor = self._estimate.time, self._estimator.settings.sensor
        old = _spread([each for each in self._rounds if each.time < now - _NEW])
        new = _spread([each for each in self._rounds if each.time >= now - _NEW])
        if self._estimate.state.sure and old and self._good and self._good.time < old[0].time:
            old.insert(0, self._good)
        if old and len(new) > 2:
            self._found["survey"] = yield from self._setup.explain(old, new)
            bias = self._estimator.locator.bias
            if not stands_out(*bias, least=1.2 * max(sensor.range_std, 0.05)):
                self._found["bias"] = None
            elif now - self._doubted > _NEW:
                self._found["bias"] = yield from self._setup.explain_bias([*old, *new], bias[0])

    def _causes(self) -> list[Finding]:
        """Of all that could be said of the set-up, the first grave finding makes the rest moot."""
        survey = self._found.get("survey")
        if survey and not survey.grave and self._estimate.state.sure:
            survey = None  # the estimate copes, and single beacons are named by themselves
        causes = [*self._obedience.findings.values(), self._frozen(), survey]
        causes += [] if survey and survey.grave else self._swapped()
        found = list(filter(None, causes))
        if not any(finding.grave for finding in found):
            found += filter(
                None, [self._found.get("wheels"), self._found.get("bias"), *self._learnt()]
            )
        found += filter(None, [self._found.get("twist")])
        return sorted(found, key=lambda finding: not finding.grave)

    def _frozen(self) -> Finding | None:
        estimator, everything = self._estimator, not self._estimate.audible
        ids = [
            estimator.beacons.ids[i] for i in estimator.intake.repeats.frozen(self._estimate.time)
        ]
        which = "the readings are" if everything else f"the readings of {', '.join(ids)} are"
        text = f"{which} frozen: they do not change as the robot moves; restart the driver"
        return Finding("frozen", text, grave=everything) if ids else None

    def _swapped(self) -> list[Finding]:
        return [
            Finding(f"swapped {pair}", swap_text(self._estimator.beacons, pair), grave=True)
            for pair, shown in self._estimator.locator.swapped.items()
            if self._estimate.time - shown < _NEW
        ]

    def _learnt(self) -> Iterator[Finding]:
        """What the estimator takes up, but would rather be told."""
        locator, settings = self._estimator.locator, self._estimator.settings
        latency, variance = locator.latency
        now, known = self._estimate.time, self._lagging < math.inf
        lags = stands_out(latency, 0.0 if known else variance, least=0.25)
        self._lagging = min(self._lagging, now) if lags else math.inf
        if now - max(self._lagging, self._doubted) > _NEW:  # a slip looks the same, at first
            late = "sensor" if latency > 0 else "odometry"
            value = getattr(settings, late).latency + abs(latency)
            text = f"the {late} lags by {abs(latency):.1f} s, as smoothing makes it"
            advice = f"set {late}.latency: {value:.1f}, or run icbf calibrate"
            yield Finding("latency", f"{text}: {advice}", of_the_setup=True)
        bias, variance = locator.state.of_base(GYRO_BIAS) if locator.state else (0.0, 0.0)
        if stands_out(bias, variance, least=0.01):
            text = f"the odometry's yaw rate reads {bias:+.3f} rad/s at rest, which is allowed for"
            yield Finding("gyro", f"{text}: calibrate the gyro")

    def _act(self) -> None:
        """Stop the robot on a grave finding, and keep miswired odometry out of the estimate."""
        wheels = self._found["wheels"] = self._motion.against_beacons()
        self._found["twist"] = self._motion.against_pose()
        grave = [finding.text for finding in self._causes() if finding.grave]
        self._fault = grave[0] if grave else _SUSPICION if self._obedience.suspicious else ""
        self._estimator.motion.trusted = not (self._obedience.findings or (wheels and wheels.grave))

    def _doubts(self, estimate: Estimate) -> Iterator[Finding]:
        lasting = estimate.time - self._sure > _TROUBLED
        if lasting and estimate.state is State.AMBIGUOUS:
            text = (
                "the pose is ambiguous: another place fits as well, as with beacons in a row; "
                "set estimator.initial_pose, or add a beacon off that row"
            )
            yield Finding("ambiguous", text, symptom=True)
        if lasting and estimate.state is State.LOST:
            yield Finding("lost", "the estimate is lost: the beacons contradict it", symptom=True)
        if estimate.time - self._relocalized < _REMEMBERED:
            text = "the robot was carried or its pose was wrong; relocalizations so far"
            yield Finding("relocalized", f"{text}: {self._relocalizations}", symptom=True)


def _spread(rounds: list[Round]) -> list[Round]:
    """Up to four, evenly from the first to the last."""
    places = sorted({round(k * (len(rounds) - 1) / 3) for k in range(4)})
    return [rounds[place] for place in places] if rounds else []
