import re
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from findfix.apps.config import MagneticConfig
from findfix.apps.mag_blindness import Blindness
from findfix.apps.mag_navigation import FixSettings, NavigationWatch
from findfix.apps.mag_placing import PLACING_VARIABLES, Placing, PlacingSettings
from findfix.magnetics.cleaning.frontend import MIN_RATE_HZ, HeadAverager
from findfix.magnetics.cleaning.glitches import Glitch
from findfix.magnetics.cleaning.slow_stream import SlowStream
from findfix.magnetics.cleaning.stream import FieldStream, StreamSettings
from findfix.magnetics.detection.detector import MIN_RANGE_SPACINGS, Detector, DetectorSettings
from findfix.magnetics.passes import PassPart, Respacer
from findfix.magnetics.placing.calibration import Calibration
from findfix.magnetics.placing.gating import Gate, GateSettings
from findfix.magnetics.placing.motion import MAX_GAP_S
from findfix.messages import stock, viewer
from findfix.messages.health import CLEARED_TO_DIVE
from findfix.messages.helm import PYBHV_LANES, LanesAhead
from findfix.messages.magnetics import (
    MAG_DETECTION,
    MAG_DETECTOR,
    MAG_GRADIENT,
    MAG_JOURNAL,
    MAG_PROFILE,
    MAG_PROFILE_REPLAY,
    MAG_READING,
    MAG_REJECTED,
    MAG_SAMPLES,
    MAG_TOW,
    SampleBlock,
    decode_pass_part,
    encode_detection,
    encode_detector,
    encode_profile,
    encode_rejection,
)
from findfix.messages.message import Message, Variable
from findfix.messages.team import ACOMMS_SENDING, SENSOR_MFAM, is_enabled
from findfix.messages.track import MAG_FIX, MAG_JUMP
from findfix.moos.app import App, on
from findfix.moos.journal import Journal
from findfix.moos.process import entry_point
from findfix.params import param
from findfix.survey.gradient import GradientStream

# These are set by judgement.
_SILENCE_S = 5.0
_USUAL_SPEED_MPS = 1.5
# Passes are respaced if a slow sensor's step is this many times their spacing.
_COARSER = 1.3
_MOST_POSTED_A_MINUTE = 30
_NUMBERED = re.compile(r"(MAG_PROFILE|MAG_JUMP) (?:pass|dive)=(\d+)")


@dataclass(frozen=True)
class MagDetectConfig(
    DetectorSettings, FixSettings, PlacingSettings, GateSettings, StreamSettings, MagneticConfig
):
    app_tick: float = param(1.0, doc="How often new samples are worked through.", low=0.2, high=25)
    calibration: str = param("", doc="A calibration.json from `findfix calibrate`.")
    field_variable: str = param(
        MAG_READING.name, doc="Has the total field in nT, at 1 Hz or more, if there is no iMFAM."
    )


class MagDetect(App[MagDetectConfig]):
    """Detects magnetic dipoles in real time, on any heading and at any speed."""

    program = "pMagDetect"
    config_class = MagDetectConfig
    publishes = (
        MAG_PROFILE,
        MAG_DETECTION,
        MAG_DETECTOR,
        MAG_GRADIENT,
        MAG_REJECTED,
        MAG_JUMP,
        MAG_FIX,
        MAG_JOURNAL,
        MAG_TOW,
        stock.VIEW_POINT,
    )

    def start(self) -> None:
        config = self.config
        self._stream = FieldStream(config, any(config.head_offset_m))
        self._slow, self._heads = SlowStream(), HeadAverager()
        self._unplaced: deque[Glitch] = deque(maxlen=1000)
        self._posted_s: deque[float] = deque(maxlen=_MOST_POSTED_A_MINUTE)
        self._glitches = self._unposted = 0
        folder = self.context.mission.path.parent
        calibration = Calibration.load(folder / config.calibration) if config.calibration else None
        self._journal = Journal(self, MAG_JOURNAL.name, outlives_dive=True)
        first_number = self._take_up_journal()
        self._gate = Gate(
            replace(config, sensor_forward_m=0.0) if config.tow_cable_m else config,
            config.spacing_m,
            first_number,
            calibration,
            config.earth(),
        )
        self._placing = Placing(self, config, config.sensor_forward_m, self._gate.add_nav)
        self._navigation = NavigationWatch(self, config, self._tell, first_number)
        self._tune(config)
        self.listen(config.field_variable, self._on_reading)
        self.appcast.config_warnings += config.field_warnings
        self._samples_s = self.now_s
        self._is_expected, self._has_read = True, False
        self._searched_m = 0.0
        self._detections = 0
        self._blindness = Blindness(config.max_altitude_m, config.height_source)

    def _take_up_journal(self) -> int:
        """Gives a number for this dive and its first pass that the search has not had before.

        The clock serves if there is no journal, but a computer with no battery starts in 1970.
        """
        last, number = "", int(self.now_s * 10)
        for line in self._journal.lines():
            if numbered := _NUMBERED.match(line):
                number = max(number, int(numbered[2]) + 1)
                last = line if numbered[1] == MAG_PROFILE.name else last
        if last and not (part := decode_pass_part(last.partition(" ")[2])).ended:
            # It was killed in mid-pass, and only a pass that has ended is searched.
            end = part._replace(readings=part.readings[:0], ended=True)
            self._tell(MAG_PROFILE, encode_profile(*end))
        return number

    def _tune(self, settings: DetectorSettings) -> None:
        self._settings = settings
        self._gradient = GradientStream(settings.spacing_m, 2 * settings.min_range_m)
        self._detector = Detector(settings, self.config.earth(), np.random.default_rng(0))
        self._respacer = Respacer(settings.spacing_m)
        self.post(MAG_DETECTOR, encode_detector(settings))

    @on(*PLACING_VARIABLES)
    def _on_nav(self, message: Message) -> None:
        for steady in self._navigation.steadied(message):
            self._placing.hear(steady)

    def _on_reading(self, message: Message) -> None:
        self._slow.add(message.time_s, message.number)
        self._samples_s, self._has_read = self.now_s, True

    @on(CLEARED_TO_DIVE)
    def _on_clearance(self, message: Message) -> None:
        self._blindness.is_held = message.text != "true"

    @on(PYBHV_LANES)
    def _on_lanes(self, message: Message) -> None:
        self._blindness.hear_lanes(LanesAhead.decode(message.text), message.time_s)

    @on(MAG_SAMPLES)
    def _on_samples(self, message: Message) -> None:
        block = SampleBlock.decode(message.value)
        self._has_read = self._has_read or bool(np.isfinite(block.field_nt).any())
        if block.rate_hz >= MIN_RATE_HZ:
            self._stream.add(message.time_s, *block)
        else:
            for number, field_nt in enumerate(self._heads.push(block.field_nt).tolist()):
                self._slow.add(message.time_s + number / block.rate_hz, field_nt)
        self._samples_s = self.now_s

    @on(MAG_PROFILE_REPLAY)
    def _on_replay(self, message: Message) -> None:
        self._is_expected = False
        part = decode_pass_part(message.text)
        self._search(part._replace(readings=self._respacer.push(part.readings, part.ended)))

    @on(ACOMMS_SENDING)
    def _on_sending(self, message: Message) -> None:
        self._stream.expect_step(message.time_s)

    @on(SENSOR_MFAM)
    def _on_settings(self, message: Message) -> None:
        self._is_expected = is_enabled(message.text)

    def iterate(self) -> None:
        speed_mps = max(self._placing.speed_mps or _USUAL_SPEED_MPS, _USUAL_SPEED_MPS / 2)
        slow = self._slow.take_rows(self._settings.min_range_m / speed_mps)
        parts = self._gate.push(*(slow if len(slow) else self._stream.take_rows()).T)
        self._reject_glitches()
        silent = self.is_overdue(self._samples_s, _SILENCE_S)
        for part in parts + self._gate.end_pass() if silent else parts:
            self._search(part)
        self._match_spacing()
        self._journal.keep()
        config = self.config
        unheard = f"No MAG_SAMPLES or {config.field_variable}: is iMFAM or another driver running?"
        self.fail_while("samples", unheard if silent and self._is_expected else None)
        is_awaited = self._is_expected and not self._has_read
        self.wait_while("samples", "No usable reading of the field yet" if is_awaited else None)
        lost = self._gate.reason == "no navigation" and self.is_overdue(
            self.started_s, 3 * _SILENCE_S
        )
        unplaced = f"No NAV_X, NAV_Y, {config.sensor_depth} or NAV_HEADING"
        self.fail_while("nav", unplaced if lost else None)
        is_excused = silent or any(len(part.readings) for part in parts if not part.is_turn)
        # The gate waits for late navigation, and would say so only seconds later.
        is_bottomless = abs(self.now_s - self._placing.altitude_s) > MAX_GAP_S and not lost
        reason = "no altitude" if is_bottomless else self._gate.reason
        self._blindness.hear_depth(self._placing.depth_m)
        blind = self._blindness.problem(reason, is_excused, self.now_s)
        self.fail_while("blind", blind, self._blindness.is_fault, bars_diving=False)

    def stop(self) -> None:
        for part in self._gate.end_pass():
            self._search(part)
        self._journal.keep()

    def report(self) -> str:
        noise, threshold = self._detector.noise, self._detector.threshold
        permanent_nt = np.hypot(*self._gate.heading_error.coefficients_nt[:2])
        level = f"{noise.change_nt(10.0):.3f} nT over 10 m" if noise else "unknown"
        return (
            f"State:          {self._gate.reason or 'searching'}\n"
            f"Searched:       {self._searched_m:.0f} m\n"
            f"Detections:     {self._detections}\n"
            f"Noise:          {level}\n"
            f"Threshold:      {f'{threshold:.2f} sigma' if threshold else 'not set yet'}\n"
            f"Heading error:  {2 * permanent_nt:.1f} nT peak to peak\n"
            f"Fixes, jumps:   {self._navigation.fixes}, {self._navigation.jumps}\n"
            f"Steps removed:  {self._stream.steps_removed}\n"
            f"Glitches:       {self._glitches}, of which {self._unposted} not posted"
        )

    def _match_spacing(self) -> None:
        """Readings that are far apart are not resampled much finer: that would hide their noise."""
        settings, step_m = self._settings, self._gate.speed_mps * self._slow.period_s
        if not step_m > _COARSER * settings.spacing_m:
            return
        for part in self._gate.respace(step_m):
            self._search(part)
        least_m = max(settings.min_range_m, 1.001 * MIN_RANGE_SPACINGS * step_m)
        most_m = max(settings.max_range_m, least_m)
        self._tune(replace(settings, min_spacing_m=step_m, min_range_m=least_m, max_range_m=most_m))
        self.event(f"Readings are {step_m:.1f} m apart: looking from {least_m:.1f} m out")

    def _reject_glitches(self) -> None:
        self._unplaced += self._stream.take_glitches() + self._slow.take_glitches()
        while self._unplaced and (
            self._gate.can_place(self._unplaced[0])
            or abs(self.now_s - self._unplaced[0].at) > _SILENCE_S
        ):
            if rejection := self._gate.place(self._unplaced.popleft()):
                self._glitches += 1
                is_full = len(self._posted_s) == _MOST_POSTED_A_MINUTE
                if is_full and abs(self.now_s - self._posted_s[0]) < 60:
                    self._unposted += 1
                    self.appcast.warn("glitches", "The sensor glitches too often to post each one")
                else:
                    self._posted_s.append(self.now_s)
                    self.post(MAG_REJECTED, encode_rejection(rejection))

    def _tell(self, variable: Variable, text: str) -> None:
        """The journal is for pMagClassify, which may be down, and for the next dive."""
        self.post(variable, text)
        self._journal.add(f"{variable.name} {text}")

    def _search(self, part: PassPart) -> None:
        part = part._replace(dive=part.dive or self._navigation.open_dive())
        self._tell(MAG_PROFILE, encode_profile(*part))
        # The bank's signatures hold only along a straight line.
        if part.is_turn:
            return
        self._searched_m += len(part.readings) * self._settings.spacing_m
        if len(slopes := self._gradient.push(part)):
            steepest = np.argmax(slopes.field_nt)
            (east_m, north_m), gradient = slopes.horizontal_m[steepest], slopes.field_nt[steepest]
            self.post(MAG_GRADIENT, f"x={east_m:.1f},y={north_m:.1f},gradient={gradient:.3g}")
        for detection in self._detector.push(part):
            self._detections += 1
            self._tell(MAG_DETECTION, encode_detection(detection))
            label = f"{self.community}_detection_{self._detections}"
            self.post(stock.VIEW_POINT, viewer.point(label, *detection.abeam.point, "yellow"))
            self.event(f"Detection at {detection.range_m:.1f} m, score {detection.score:.0f}")


main = entry_point(MagDetect)
