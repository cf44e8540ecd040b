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
from icbf_ros.diagnosis.scans import Scans
from icbf_ros.diagnosis.streams import Streams
from icbf_ros.estimation.base import GYRO_BIAS
from icbf_ros.estimation.beacons.health import BeaconHealth, voters
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.estimator import Estimator
from icbf_ros.estimation.lidar.locator import LidarLocator, Status
from icbf_ros.sensing.beacons.hessian import hessian_at
from icbf_ros.sensing.lidar.hessian import PATCH_STD
from icbf_ros.states import State

_PERIOD = 0.25  # s between rounds
_KEPT = 240  # rounds
_NEW = 3.0  # s: the latest rounds, and the time for which trouble is remembered
_PAUSE = 2.0  # s between inquiries
_REMEMBERED = 10.0  # s for which a suspicion is kept; a relocalization, three times as long
_UNDOUBTED = Status.UNCHECKED, Status.TRACKING
_SUSPICION = "the robot moves against its command; stopping to see why"


class Diagnosis:
    """Give it every estimate. The slow checks are spread over many of those calls."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._beacons, self._streams = Beacons(estimator), Streams(estimator)
        self._scans = Scans(estimator)
        self._estimate, self._reviewed = Estimate.waiting(0.0), False
        self._start()

    def _start(self) -> None:
        """Forget all evidence, as after a pose from the operator, who may have mended the fault."""
        estimator = self._estimator
        self._starts, self._matched = estimator.starts, -math.inf
        self._rounds: deque[Round] = deque(maxlen=_KEPT)
        self._good: Round | None = None  # the last that fitted, however old
        self._setup = Setup(estimator.beacons, estimator.settings.sensor)
        self._motion, self._obedience = MotionCheck(estimator), Obedience()
        self._inquiry: Iterator[None] | None = None
        self._sampled = self._inquired = self._doubted = self._relocalized = -math.inf  # when last
        self._unsure = self._lagging = self._biased = math.inf  # since when
        self._relocalizations = estimator.relocalizations
        self._survey: Finding | None = None
        self._bias: Finding | None = None
        self._fault, self._misled = "", False

    def review(self, estimate: Estimate) -> Estimate:
        """The estimate, marked as lost and given its fault if a finding forbids trusting it."""
        if self._starts != self._estimator.starts:
            self._start()
        self._estimate, self._reviewed = estimate, True
        if self._estimator.lidar:
            self._add_match(self._estimator.lidar)
        if estimate.time - self._sampled >= _PERIOD or self._misled != self._estimator.misled:
            self._sample(estimate)
        if self._inquiry and next(self._inquiry, self) is self:
            self._inquiry = None
        if self._fault:
            state = estimate.state if estimate.state is State.WAITING else State.LOST
            return estimate._replace(state=state, fault=self._fault)
        return estimate._replace(state=State.AMBIGUOUS) if self._unchecked(estimate) else estimate

    def findings(self) -> list[Finding]:
        """What is wrong now, the gravest first. A cause of everything hides its symptoms."""
        estimate, causes = self._estimate, self._causes()
        found = [*causes, *self._streams.findings(estimate), *self._beacons.absences(estimate.time)]
        of_scans = self._scans.findings(estimate) if self._reviewed else []
        found += [finding for finding in of_scans if not finding.symptom]
        if not any(finding.grave for finding in causes):
            found += [finding for finding in of_scans if finding.symptom]
            found += [*self._beacons.misfits(), *self._doubts(estimate), *self._obedience.stalls]
        return found

    def reports(self) -> list[BeaconReport]:
        return self._beacons.reports(self._estimate.time, self.findings())

    def _unchecked(self, estimate: Estimate) -> bool:
        """At a cold start, a few beacons with two ids swapped can fit a wrong place."""
        vouched = self._estimator.vouched or self._estimator.locator.vouched_for
        if vouched or len(estimate.heard) > 4 or not estimate.state.sure:
            return False
        unfitted = not self._good and 0 < len(self._rounds) < 2 * _NEW / _PERIOD
        return unfitted or estimate.time - self._setup.suspected < _REMEMBERED

    def _sample(self, estimate: Estimate) -> None:
        estimator, now = self._estimator, estimate.time
        self._sampled, self._misled = now, estimator.misled
        audible = estimator.roster.audible(now)
        if estimator.relocalizations > self._relocalizations:
            self._relocalizations = estimator.relocalizations
            self._relocalized = self._doubted = now
        doubters = sum(health.doubting for health in audible if health.weight)
        outvoted = doubters + estimator.locator.rivalled > max(len(estimate.heard), 1)
        # A budget leads onto a row's line, where a mirror image casts no doubt on the survey.
        mirrored = estimate.state is State.AMBIGUOUS and estimator.locator.proven
        mirrored = mirrored and estimator.settings.has_budget and not estimator.locator.rivalled
        if not (estimate.state.sure or mirrored) or outvoted:
            self._doubted = now
        in_doubt = estimate.state in (State.AMBIGUOUS, State.LOST)
        self._unsure = min(self._unsure, now) if in_doubt else math.inf
        self._beacons.watch(estimate, audible, trusted=now - self._doubted > _NEW)
        if audible:
            self._add_round(audible)
        self._motion.add_own(now)
        self._obedience.check(estimator.commands, estimator.motion.odometry)
        if self._inquiry is None and now - self._inquired >= _PAUSE:
            self._inquiry, self._inquired = self._inquire(), now
        grave = [finding for finding in self._causes() if finding.grave]
        self._fault = grave[0].text if grave else _SUSPICION if self._obedience.suspected else ""
        estimator.motion.trusted = not any(f.key.startswith(("odometry", "mount")) for f in grave)

    def _add_match(self, lidar: LidarLocator) -> None:
        """Only a sweep that gives a fix counts: along a corridor it repeats the odometry."""
        motion = lidar.scan_motion
        if lidar.sweep and lidar.sweep.time > self._matched:
            self._matched = lidar.sweep.time
            if motion.match and motion.has_fix and motion.match.patches[0] > 1:
                variance = PATCH_STD**2 / motion.match.patches.item(0)
                self._motion.add_match(self._matched, motion.pose, variance)

    def _add_round(self, audible: list[BeaconHealth]) -> None:
        estimator, sensor = self._estimator, self._estimator.settings.sensor
        time, observations, slack = estimator.locator.snapshot(voters(audible)[:MOST_BEACONS])
        if self._rounds and time <= self._rounds[-1].time:
            return
        new = Round(time, estimator.motion.odometry.driven, observations, slack, sensor)
        if new.solution.spare:
            self._rounds.append(new)
            self._good = new if new.solution.fits else self._good
        # An obstruction that the estimate has seen through can still make a round fit elsewhere.
        obstructed = any(h.distrust > 0.2 and h.residual > 0 and h.weight for h in audible)
        if new.fix and not (obstructed and self._doubted < self._sampled and len(audible) < 6):
            beacons = [observation.beacon for observation in observations]
            latency = max(estimator.locator.latency[0], 0.0) if self._lagging < time else 0.0
            # Faint readings can give a fix at a place where they would not be faint.
            coping = self._sampled - self._doubted > _NEW
            places = [new.fix.position, *([self._estimate.position] if coping else [])]
            smallest = min(hessian_at(place, beacons, sensor).smallest for place in places)
            variance = 2 / max(smallest, 1e-3) + slack**2 + (latency / 4) ** 2
            if variance < 1.0:
                self._motion.add_fix(time - latency, new.fix.position, variance, new.fix.yaw)

    def _inquire(self) -> Iterator[None]:
        now, sensor = self._estimate.time, self._estimator.settings.sensor
        old = _spread([each for each in self._rounds if each.time < now - _NEW])
        new = _spread([each for each in self._rounds if each.time >= now - _NEW])
        if self._estimate.state.sure and old and self._good and self._good.time < old[0].time:
            old.insert(0, self._good)
        if old and len(new) > 2:
            coping = now - self._doubted > _NEW and not self._beacons.off
            self._survey = yield from self._setup.explain(old, new, coping=coping)
            bias = self._estimator.locator.bias
            if not stands_out(*bias, least=1.2 * max(sensor.range_std, 0.05)):
                self._bias = None
            elif now - self._doubted > _NEW:
                self._bias = yield from self._setup.explain_bias([*old, *new], bias[0])

    def _causes(self) -> list[Finding]:
        """The first of them that is grave makes the rest moot."""
        estimator, now, survey = self._estimator, self._estimate.time, self._survey
        found = [*self._obedience.findings.values(), *self._beacons.frozen(self._estimate)]
        # While the estimate copes, single beacons are named by themselves.
        found += [survey] if survey and (survey.grave or not self._estimate.state.sure) else []
        for pair, shown in estimator.locator.swapped.items():
            if now - shown < _NEW and not (survey and survey.grave):
                found.append(Finding(f"swapped {pair}", swap_text(estimator.beacons, pair), True))
        if not any(finding.grave for finding in found):
            paths = self._motion.against_scans() or self._motion.against_beacons()
            found += filter(None, [paths, self._bias, *self._learnt(), *self._scans.faults()])
        found += filter(None, [self._motion.against_pose()])
        return sorted(found, key=lambda finding: not finding.grave)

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
        state = locator.state
        bias, variance = state.of_base(GYRO_BIAS) if state and state.bias_measured else (0.0, 0.0)
        biased = stands_out(bias, variance, least=0.01)
        self._biased = min(self._biased, now) if biased else math.inf
        if now - self._biased > _NEW:  # the end of a slow turn looks the same, at first
            text = f"the odometry's yaw rate reads {bias:+.3f} rad/s at rest, which is allowed for"
            yield Finding("gyro", f"{text}: calibrate the gyro", of_the_setup=True)

    def _doubts(self, estimate: Estimate) -> Iterator[Finding]:
        lidar = self._estimator.lidar
        by_scans = lidar is not None and (lidar.stopping or lidar.status not in _UNDOUBTED)
        lasting = estimate.time - self._unsure > 1.0 and not by_scans
        if lasting and estimate.state is State.AMBIGUOUS:
            text = (
                "the pose is ambiguous: another place fits as well, as with beacons in a row; "
                "set estimator.initial_pose, or add a beacon off that row"
            )
            yield Finding("ambiguous", text, symptom=True)
        if lasting and estimate.state is State.LOST:
            yield Finding("lost", "the estimate is lost: the beacons contradict it", symptom=True)
        if estimate.time - self._relocalized < 3 * _REMEMBERED:
            text = "the robot was carried, or its pose or the map was wrong; relocalizations so far"
            yield Finding("relocalized", f"{text}: {self._relocalizations}", symptom=True)


def _spread(rounds: list[Round]) -> list[Round]:
    """Up to four, evenly from the first to the last."""
    places = sorted({round(k * (len(rounds) - 1) / 3) for k in range(4)})
    return [rounds[place] for place in places] if rounds else []
