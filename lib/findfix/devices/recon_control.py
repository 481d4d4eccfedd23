"""When the payload takes and releases control of a REMUS, and what it sends meanwhile."""

import math
from dataclasses import dataclass

from findfix.devices import recon
from findfix.devices.links import retry_wait_s
from findfix.params import param

_GOALS: tuple[recon.Quantity, ...] = ("heading_deg", "speed_mps", "depth_m")
_PARKED = ("PARK", "MALCONFIG", "DISABLED")
# The helm reports these for an iteration or two whenever one behaviour hands over to another.
_BRIEF_STOPS = ("NothingToDo", "MissingDecVars", "NoGoalBehavior")
_CLOCK_QUERY_S = (1.0, 60.0)


@dataclass(frozen=True)
class ControlSettings:
    helm_timeout_s: float = param(
        3.0, doc="Control is released after this long with no decision from the helm.", low=0.1
    )
    vehicle_timeout_s: float = param(
        3.0, doc="Control is released after this long with no state from the vehicle.", low=0.1
    )
    keep_alive_s: float = param(1.0, doc="The longest time between messages.", low=0.01)
    max_speed_mps: float = param(2.5, doc="Faster goals are cut to this.", low=0)
    max_depth_m: float = param(100.0, doc="Deeper goals are cut to this.", low=0)


class Control:
    """UDP loses messages, so every wish is repeated until the vehicle's mode agrees with it."""

    def __init__(self, settings: ControlSettings, warp: float = 1.0) -> None:
        """The timeouts are stretched by `warp`."""
        self.obstacle = "starting"
        """Why the payload is not driving; empty while it is."""
        self.shutting_down = False
        self._settings, self._warp = settings, warp
        self._limits = {"speed_mps": settings.max_speed_mps, "depth_m": settings.max_depth_m}
        self._goals: dict[recon.Quantity, tuple[float, float]] = {}
        self._bad_goals_s: dict[recon.Quantity, float] = {}
        self._sent: dict[recon.Quantity, float] = {}
        self._helm_state = self._all_stop = ""
        self._state: recon.State | None = None
        self._state_s = self._refreshed_s = -math.inf
        self._refused_since_s: float | None = None

    def hear_vehicle(self, state: recon.State, now_s: float) -> None:
        self._state, self._state_s = state, now_s

    def hear_helm_state(self, state: str) -> None:
        # A standby helm's heartbeat says nothing about the helm that is driving.
        if state != "STANDBY":
            self._helm_state = state.rstrip("+")

    def hear_all_stop(self, reason: str, time_s: float = math.inf) -> None:
        self._all_stop = "" if reason.lower() == "clear" else reason
        # After a restart, its zeros may be delivered before it is.
        if self._all_stop:
            self._goals = {name: goal for name, goal in self._goals.items() if goal[0] < time_s}

    def hear_goal(self, quantity: recon.Quantity, value: float, time_s: float) -> None:
        # An all-stop sets every goal to zero, which is no order to steer north.
        if not self._all_stop:
            most = self._limits.get(quantity)
            value = value % 360.0 if most is None else min(max(value, 0.0), most)
            self._goals[quantity] = (time_s, value)
        self._bad_goals_s.pop(quantity, None)

    def hear_bad_goal(self, quantity: recon.Quantity, time_s: float) -> None:
        self._bad_goals_s[quantity] = time_s

    def is_refused(self, now_s: float) -> bool:
        """Whether the vehicle has long been asked for control, and its mode still says no."""
        since_s, timeout_s = self._refused_since_s, self._settings.vehicle_timeout_s * self._warp
        return since_s is not None and now_s - since_s > 2 * timeout_s

    def vehicle_is_silent(self, now_s: float) -> bool:
        return abs(now_s - self._state_s) > self._settings.vehicle_timeout_s * self._warp

    def messages(self, now_s: float) -> list[str]:
        """The bodies to send now."""
        was_driving = not self.obstacle
        self.obstacle = self._find_obstacle(now_s)
        is_due = abs(now_s - self._refreshed_s) >= self._settings.keep_alive_s
        if is_due := is_due or was_driving == bool(self.obstacle):
            self._refreshed_s = now_s
            self._sent.clear()
        granted = self._state is not None and self._state.payload_drives
        if self.obstacle or granted or (self._state and self._state.mode is None):
            self._refused_since_s = None
        elif self._refused_since_s is None:
            self._refused_since_s = now_s
        if self.obstacle:
            # An old depth is held while we drive on, but must not start another dive.
            if not self._is_recent(self._goals.get("depth_m", (now_s,))[0], now_s):
                del self._goals["depth_m"]
            release = [recon.RELEASE_CONTROL] if was_driving or granted else []
            return [*release, recon.KEEP_ALIVE] if is_due else []
        bodies = [recon.TAKE_CONTROL] if is_due and not (was_driving and granted) else []
        for quantity in _GOALS:
            if quantity in self._goals and self._sent.get(quantity) != self._goals[quantity][1]:
                self._sent[quantity] = self._goals[quantity][1]
                bodies.append(recon.encode_command(recon.Command(quantity, self._sent[quantity])))
        return bodies

    def _find_obstacle(self, now_s: float) -> str:
        if self.shutting_down:
            return "shutting down"
        if self._state is None or self.vehicle_is_silent(now_s):
            return "the vehicle is silent"
        if not self._state.in_mission:
            return "the vehicle is not running a mission"
        if self._helm_state in _PARKED:
            return f"the helm is in {self._helm_state}"
        for quantity, time_s in self._bad_goals_s.items():
            if self._is_recent(time_s, now_s):
                return f"the helm's {quantity} is not a number"
        # A helm sends no depth if its domain has none, or an optional one that no behaviour uses.
        is_fresh = all(
            quantity in self._goals and self._is_recent(self._goals[quantity][0], now_s)
            for quantity in ("heading_deg", "speed_mps")
        )
        if self._all_stop and not (is_fresh and self._all_stop.startswith(_BRIEF_STOPS)):
            return f"all-stop: {self._all_stop}"
        return "" if is_fresh else "the helm is quiet"

    def _is_recent(self, goal_s: float, now_s: float) -> bool:
        return abs(now_s - goal_s) <= self._settings.helm_timeout_s * self._warp


class ClockQuery:
    """Asks the vehicle for the time. Short of taking control, only this shows that it hears us."""

    def __init__(self) -> None:
        self.offset_s: float | None = None
        """The vehicle's clock less ours, to about a second."""
        self._asked_s = -math.inf
        self._unanswered_since_s: float | None = None

    def hear(self, vehicle_s: float, arrival_s: float) -> None:
        self.offset_s, self._unanswered_since_s = vehicle_s - arrival_s, None

    def unanswered_s(self, now_s: float) -> float:
        return 0.0 if self._unanswered_since_s is None else now_s - self._unanswered_since_s

    def messages(self, now_s: float) -> list[str]:
        is_answered = self._unanswered_since_s is None
        wait_s = retry_wait_s(
            math.inf if is_answered else self.unanswered_s(now_s), *_CLOCK_QUERY_S
        )
        if abs(now_s - self._asked_s) < wait_s:
            return []
        self._asked_s = now_s
        if is_answered:
            self._unanswered_since_s = now_s
        return [recon.TIME_QUERY]
