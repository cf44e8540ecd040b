"""The one diagnosis: which checks run when, and which of their findings are given."""

import math
from collections import deque
from collections.abc import Generator, Iterator

from icbf_ros.diagnosis.finding import Finding
from icbf_ros.diagnosis.motion import MotionCheck
from icbf_ros.diagnosis.obedience import Obedience
from icbf_ros.diagnosis.readings import Setup, swap_text
from icbf_ros.diagnosis.rounds import MOST_BEACONS, Round
from icbf_ros.diagnosis.single import BeaconReport, Beacons, Streams
from icbf_ros.estimation.beacons.health import BeaconHealth, voters
from icbf_ros.estimation.beacons.lasting import COMMON_STD
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.estimator import Estimator
from icbf_ros.states import State

_PERIOD = 0.25  # s between rounds
_KEPT = 240  # rounds
_NEW = 3.0  # s for which the readings must fail to fit before the set-up is blamed
_TROUBLED, _CALM = 1.0, 10.0  # s between inquiries
_SETTLED = 5.0  # s since the estimate was last in doubt, before it may judge a beacon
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
        self._starts, self._sampled = estimator.starts, -math.inf
        self._rounds: deque[Round] = deque(maxlen=_KEPT)
        self._good: Round | None = None  # the last that fitted, however old
        self._setup = Setup(estimator.beacons, estimator.settings.sensor)
        self._motion, self._obedience = MotionCheck(estimator), Obedience()
        self._inquiry: Iterator[None] | None = None
        self._inquired = self._doubted = self._troubled = -math.inf
        self._sure = math.inf  # when the estimate last was
        self._fruitless = 0  # inquiries since all was last calm
        self._survey: Finding | None = None
        self._bias: Finding | None = None
        self._wheels: Finding | None = None
        self._twist: Finding | None = None
        self._fault = ""
        self._relocalized = estimator.locator.relocalizations, -math.inf  # how often, and when last
        self._checked = estimator.vouched  # or a round has fitted, or an inquiry has been made

    def review(self, estimate: Estimate) -> Estimate:
        """The estimate, marked as lost and given its fault if a finding forbids trusting it."""
        if self._starts != self._estimator.starts:
            self._start()
        self._estimate = estimate
        if estimate.time - self._sampled >= _PERIOD:
            self._sample(estimate)
        if self._inquiry and next(self._inquiry, self) is self:
            self._inquiry = None
        if not self._fault:
            doubtful = not self._checked and self._unchecked(estimate)
            return estimate._replace(state=State.AMBIGUOUS) if doubtful else estimate
        known = estimate.state is not State.WAITING
        return estimate._replace(state=State.LOST if known else estimate.state, fault=self._fault)

    def findings(self) -> list[Finding]:
        """What is wrong now, the gravest first. A cause of everything hides its symptoms."""
        estimate, causes = self._estimate, self._causes()
        found = [*causes, *filter(None, [self._twist]), *self._streams.findings(estimate.time)]
        found += self._beacons.absences(estimate, self._estimator.roster.audible(estimate.time))
        if not any(finding.grave for finding in causes):
            found += [*self._beacons.misfits(estimate.time), *self._doubts(estimate)]
        return found

    def reports(self) -> list[BeaconReport]:
        return self._beacons.reports(self._estimate.time, self.findings())

    def _unchecked(self, estimate: Estimate) -> bool:
        """At a cold start, a few beacons with two ids swapped can fit a wrong place."""
        failing = bool(self._rounds) and estimate.time - self._rounds[-1].time < _NEW
        return failing and estimate.state.sure and len(estimate.heard) < 5

    def _sample(self, estimate: Estimate) -> None:
        estimator, now = self._estimator, estimate.time
        self._sampled, audible = now, estimator.roster.audible(now)
        if estimator.locator.relocalizations > self._relocalized[0]:
            self._relocalized, self._doubted = (estimator.locator.relocalizations, now), now
        if not estimate.state.sure:
            self._doubted = now
        if estimate.state.sure or estimate.state is State.WAITING or self._sure > now:
            self._sure = now
        off = self._beacons.watch(now, audible, trusted=now - self._doubted > _SETTLED)
        if off or self._doubted == now or not self._checked:
            self._troubled = now
        if audible:
            self._add_round(audible)
        self._motion.add_own(now)
        self._obedience.check(estimator.commands, estimator.motion.odometry)
        if self._inquiry is None and now - self._inquired >= self._pause(now):
            self._inquiry, self._inquired = self._inquire(), now
        self._act()

    def _pause(self, now: float) -> float:
        if now - self._troubled > _NEW:
            self._fruitless = 0
            return _CALM if self._motion.handed else _CALM / 4
        return min(_TROUBLED * max(self._fruitless / 6, 1), _CALM / 2)

    def _add_round(self, audible: list[BeaconHealth]) -> None:
        locator = self._estimator.locator
        nearest = sorted(voters(audible), key=lambda health: health.observation.range)
        time, observations, slack = locator.snapshot(nearest[:MOST_BEACONS])
        if self._rounds and time <= self._rounds[-1].time:
            return
        bias = locator.bias[0] if locator.proven else 0.0
        new = Round(time, observations, slack, bias, self._estimator.settings.sensor)
        self._motion.add(new, stopped=bool(self._fault))
        if new.redundant:
            self._rounds.append(new)
            self._checked = self._checked or self._reassures(new)

    def _reassures(self, new: Round) -> bool:
        """After many rounds that failed, one that needs a large bias to fit is a coincidence."""
        count = len(self._rounds)
        plain = count <= 4 or abs(new.bias) < 2 * COMMON_STD
        return (new.fits and plain) or not new.telling or count > 2 * _NEW / _PERIOD

    def _inquire(self) -> Iterator[None]:
        """The survey comes first, for a wrong one can make sound odometry look wrong."""
        self._fruitless += 1
        old, new = self._samples()
        if old and new:
            vouched = self._estimator.vouched and self._estimator.locator.proven
            eager = not self._estimate.state.sure
            guess = all(each.tells_apart(eager=eager) for each in new)
            self._survey = yield from self._setup.explain(old, new, guess=guess, vouched=vouched)
            self._checked = True
            self._bias = yield from self._explain_bias([*old, *new])
        if not self._survey:
            upset = self._estimate.time - self._doubted < _NEW
            self._wheels = self._motion.against_beacons(upset=upset)
            yield
        self._twist = self._motion.against_pose()

    def _samples(self) -> tuple[list[Round], list[Round]]:
        """A few rounds of the last seconds, and a few from before."""
        sure, start = self._estimate.state.sure, self._estimate.time - _NEW
        old = _spread([each for each in self._rounds if each.time < start])
        new = _spread([each for each in self._rounds if each.time >= start])
        if sure or self._good:  # ranges that have all faded are a fault only if they always were
            old, new = ([each for each in some if each.telling] for some in (old, new))
        self._good = next((each for each in reversed((*old, *new)) if each.fits), self._good)
        if sure and old and self._good and self._good not in (*old, *new):
            old.insert(0, self._good)
        return old, new if len(new) >= 3 else []

    def _explain_bias(self, rounds: list[Round]) -> Generator[None, None, Finding | None]:
        bias, variance = self._estimator.locator.bias
        least = max(self._estimator.settings.sensor.range_std, 2.5 * math.sqrt(variance), 0.05)
        if self._survey or abs(bias) < 1.2 * least or self._estimate.time - self._doubted < _NEW:
            return None
        return (yield from self._setup.explain_bias(rounds, bias))

    def _causes(self) -> list[Finding]:
        estimator, causes = self._estimator, list(self._obedience.findings.values())
        frozen = [
            estimator.beacons.ids[i] for i in estimator.intake.repeats.frozen(self._estimate.time)
        ]
        if frozen:
            everything = not self._estimate.audible
            which = "the readings are" if everything else f"the readings of {', '.join(frozen)} are"
            text = f"{which} frozen: they do not change as the robot moves; restart the driver"
            causes.append(Finding("frozen", text, grave=everything))
        for pair, shown in () if self._survey else estimator.locator.swapped.items():
            if self._estimate.time - shown < _NEW:
                text = swap_text(estimator.beacons, pair)
                causes.append(Finding(f"swapped {pair}", text, grave=True))
        causes += filter(None, [self._survey or (None if causes else self._wheels), self._bias])
        return sorted(causes, key=lambda finding: not finding.grave)

    def _act(self) -> None:
        """Stop the robot on a grave finding, and keep wrong odometry out of the estimate."""
        grave = [finding.text for finding in self._causes() if finding.grave]
        self._fault = grave[0] if grave else _SUSPICION * self._obedience.suspicious
        wrong = self._obedience.findings or (self._wheels and self._wheels.grave)
        self._estimator.motion.trusted = not (wrong or self._motion.pushed)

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
        count, time = self._relocalized
        if estimate.time - time < _REMEMBERED:
            text = f"the robot was carried or its pose was wrong; relocalizations so far: {count}"
            yield Finding("relocalized", text, symptom=True)


def _spread(rounds: list[Round]) -> list[Round]:
    """Up to four, evenly from the first to the last."""
    places = sorted({round(k * (len(rounds) - 1) / 3) for k in range(4)})
    return [rounds[place] for place in places] if rounds else []
