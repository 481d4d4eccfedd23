"""Whether each app, and the vehicle as a whole, can do its job."""

from functools import lru_cache
from typing import Literal, NamedTuple, get_args

from findfix.messages.message import Fields, Variable

APP_HEALTH = Variable(
    "APP_HEALTH",
    "Whether an app can do its job: ok, starting, degraded, blind or fault. On a change, and "
    "every 3 s.",
    "name=iMFAM,state=fault,cause=No samples from tcp:192.168.2.10:1000",
)
HEALTH = Variable("HEALTH", "For the helm's conditions: ok, degraded, fault or abort.", "ok")
HEALTH_REPORT = Variable(
    "HEALTH_REPORT",
    "The same for the shore, on a change and every 3 s. `brief` is the cause, cut for the modem.",
    "name=remus,state=fault,brief=pMagDetect is not running,cause=pMagDetect is not running",
)
CLEARED_TO_DIVE = Variable(
    "CLEARED_TO_DIVE",
    "Whether every program that the task needs has shown that it works. Until it is true, Python "
    "behaviours keep the vehicle at the surface.",
    "true",
)
MISSION_ABORT = Variable(
    "MISSION_ABORT",
    "Why the vehicle has been sent home early; false if that is called off.",
    "the time limit of 3600 s",
)
DIVE_TIME = Variable(
    "DIVE_TIME",
    "Every 10 s: seconds since the vehicle set out, or 0, and those `left` if it has a time limit.",
    "out=620,left=880",
)
WORK_PENDING = Variable(
    "WORK_PENDING",
    "Whether an app still owes something to other vehicles. While one does, `findfix run` of a "
    "single vehicle goes on after it is home.",
    "true",
)
PROC_WATCH_SUMMARY = Variable("PROC_WATCH_SUMMARY", "From uProcessWatch.", "AWOL: iGPS")
DB_CLIENTS = Variable("DB_CLIENTS", "The programs that are connected.", "pLogger,iMFAM,")
EXITED_NORMALLY = Variable("EXITED_NORMALLY", "A stock program's work is done.", "uQueryDB")

State = Literal["ok", "degraded", "blind", "starting", "fault", "abort"]
"""Of an app's several states, it tells the last. `blind` is a fault that diving may cure."""
STATES: tuple[State, ...] = get_args(State)
HEARTBEAT_S = 3.0
_BRIEF_LETTERS = 40


class Health(NamedTuple):
    name: str
    state: State = "ok"
    cause: str = ""

    def encode(self, with_brief: bool = False) -> str:
        plain = " ".join(self.cause.encode("ascii", "ignore").decode().split())
        brief = f",brief={plain.replace(',', '')[:_BRIEF_LETTERS].strip()}" * with_brief
        return f"name={self.name},state={self.state}{brief}" + f",cause={self.cause}" * bool(plain)

    @staticmethod
    @lru_cache(maxsize=64)
    def decode(text: str) -> "Health":
        """The cause comes last, as it may hold commas."""
        head, _, cause = text.partition(",cause=")
        fields = Fields(head)
        if (state := fields["state"]) not in STATES:
            raise ValueError(f"{state!r} is not a state of health")
        return Health(fields["name"], state, cause or fields.get("brief", ""))
