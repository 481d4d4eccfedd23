"""Objectives, sensors, the acoustic link, and handing targets to partners."""

from findfix.geo.geometry import Point
from findfix.messages.message import Fields, Variable
from findfix.team.allocation import Task

OBJECTIVE_ADD = Variable(
    "OBJECTIVE_ADD", "Adds an objective to the queue.", "name=look # class=Circle # point=40,90"
)
OBJECTIVE_CANCEL = Variable("OBJECTIVE_CANCEL", "Cancels the named objective, or all.", "all")
OBJECTIVE_STATUS = Variable(
    "OBJECTIVE_STATUS",
    "An objective is running, done, failed or cancelled. `progress` is in percent.",
    "name=look,state=failed,progress=40,reason=timed out",
)
INSTRUMENT_SETUP = Variable(
    "INSTRUMENT_SETUP", "The setup that the vehicle's task calls for.", "transit"
)
SENSOR_SETTINGS = Variable(
    "SENSOR_<NAME>", "One sensor's settings, as they change.", "enabled=yes,range=75"
)
SENSOR_MFAM = Variable(
    "SENSOR_MFAM", "enabled=no stops the magnetometer's posts and log.", "enabled=no"
)
SENSOR_HEALTH = Variable(
    "SENSOR_HEALTH", "When it changes: ok, silent, no_reading or off.", "sensor=mfam,state=ok"
)
MISSION_START = Variable("MISSION_START", "Counts the missions since launch, as each starts.", "2")
LOGGER_RESTART = Variable("LOGGER_RESTART", "Makes pLogger start a new log.", "true")

ACOMMS_RECEIVED = Variable(
    "ACOMMS_RECEIVED",
    "The modem's statistics for each packet heard.",
    "source=2,rate=1,frames=3,bad_frames=0,snr_in=21.5,snr_out=18.5,doppler=0.3",
)
ACOMMS_RANGE = Variable(
    "ACOMMS_RANGE",
    "A range to a node, as a range report. One-way ranges are `ambiguous` by whole seconds. "
    "`travel` is the time for one way, in seconds.",
    "vname=remus,range=212.4,target=2,time=1797724800.142,ambiguous=true,travel=0.141600",
)
ACOMMS_SENDING = Variable(
    "ACOMMS_SENDING", "Stamped when the modem starts (true) and stops sending.", "true"
)
ACOMMS_PING = Variable("ACOMMS_PING", "Pings this node in our next slot.", "2")
ACOMMS_QUEUE = Variable("ACOMMS_QUEUE", "How many messages wait to be sent or acknowledged.", "3")

TEAM_TASK = Variable(
    "TEAM_TASK",
    "A target, and the partner that is to survey it. A later round replaces an earlier.",
    "id=3,x=57.7,y=238.9,moment=27,partner=2,round=1",
)
TEAM_STATUS = Variable("TEAM_STATUS", "A partner is alive, and here.", "partner=2,x=240,y=61")
TEAM_DONE = Variable("TEAM_DONE", "A partner has surveyed a target.", "id=3,partner=2")
TEAM_MEMORY = Variable(
    "TEAM_MEMORY",
    "The finished ids, and each open TEAM_TASK, parted by #. pTeamLead restarts from it.",
    "1:2#id=3,x=57.7,y=238.9,moment=27,partner=2,round=1",
)
TEAM_OVER = Variable("TEAM_OVER", "The search has ended, and no target is left.", "true")


def is_enabled(sensor_settings: str) -> bool:
    return Fields(sensor_settings).get("enabled", "yes").lower() in ("yes", "true")


def encode_task(task: Task) -> str:
    return (
        f"id={task.id},x={task.point.east:.1f},y={task.point.north:.1f},"
        f"moment={task.moment_am2:.0f},partner={task.partner},round={task.round}"
    )


def decode_task(text: str) -> Task:
    fields = Fields(text)
    number, partner, round_number = (int(fields.number(key)) for key in ("id", "partner", "round"))
    point = Point(fields.number("x"), fields.number("y"))
    return Task(number, point, fields.number("moment"), partner, round_number)
