"""Steering for information about a contact."""

from dataclasses import dataclass

import numpy as np

from findfix.helm.planner import Planner, PlannerConfig
from findfix.messages.message import Fields, Message
from findfix.messages.stock import NODE_REPORT
from findfix.messages.tracking import TRACK_CLOUD, Cloud, NodeReport
from findfix.numerics.arrays import Floats
from findfix.params import param
from findfix.tracking.planning import expected_spread_m

# Set by judgement.
_FRIEND_STALE_S = 30.0


@dataclass(frozen=True)
class InformConfig(PlannerConfig):
    friend: tuple[str, ...] = param(
        (), doc="A vehicle whose ranges we also get. One a line.", example="betty"
    )
    ping_period_s: float = param(5.0, doc="Time between our ranges.", low=0.1)
    pings: int = param(3, doc="How many ranges ahead to look.", low=1, high=20)


class Inform(Planner[InformConfig]):
    """Scores each course and speed by how much its next ranges should shrink the posterior.

    Utility is inversely proportional to the expected error, so the behaviour pulls hard only when
    there is much to learn, and otherwise lets CutRange close in.
    """

    config_class = InformConfig
    subscribes = (TRACK_CLOUD, NODE_REPORT)

    def start(self) -> None:
        super().start()
        self._friends: dict[str, NodeReport] = {}
        self._status = "no contact"

    def on_mail(self, message: Message) -> None:
        if message.name == TRACK_CLOUD.name:
            super().on_mail(message)
        elif (fields := Fields(message.text)).get("name") in self.config.friend:
            self._friends[fields["name"]] = NodeReport.decode(fields)

    def times_s(self, age_s: float) -> Floats:
        period_s = self.config.ping_period_s
        return period_s * np.arange(1, self.config.pings + 1) - age_s % period_s

    def score(self, cloud: Cloud, times_s: Floats, contact_m: Floats, own_m: Floats) -> Floats:
        friends_m = [
            np.array([friend.pose_at(time_s).point for time_s in times_s])
            for friend in self._friends.values()
            if times_s[0] - friend.time_s < _FRIEND_STALE_S
        ]
        contact_m = contact_m - np.array([0, 0, self.depth_m], np.float32)[:, None]
        spread_m = expected_spread_m(contact_m, own_m, friends_m, cloud.error_share, cloud.error_m)
        self._status = f"expects {spread_m.min():.1f} to {spread_m.max():.1f} m, by course"
        return np.asarray(100 * spread_m.min() / spread_m)

    def status(self) -> str:
        return self._status
