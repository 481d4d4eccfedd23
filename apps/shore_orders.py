"""pOperator's orders: which vehicle each goes to, and which reply counts."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from findfix.apps.shore_vehicles import Vehicle
from findfix.geo.geometry import Point
from findfix.magnetics.site_list import Holder, Row, SiteList
from findfix.messages.message import Fields
from findfix.messages.orders import ACTIONS, VERDICTS, Order, order_variable
from findfix.moos.app import App

# Two of a modem's cycles, and some to spare.
_REPLY_S = 120.0
# A vehicle rounds the place that it repeats, and so may a modem.
_ECHO_M = 1.0


class _Sent(NamedTuple):
    vehicle: str
    order: Order
    clicked: Order
    subject: str
    time_s: float
    """Infinite once it has been answered."""
    holder: Holder | None


class Dispatcher:
    def __init__(self, app: App[Any], listed: SiteList, vehicles: Mapping[str, Vehicle]) -> None:
        self._app, self._listed, self._vehicles = app, listed, vehicles
        self._sent: list[_Sent] = []
        self._told_s: dict[Holder, float] = {}

    def give(self, clicked: Order) -> None:
        """A verdict goes to each vehicle that lists the target. One vehicle flies to a place."""
        rows = self._listed.rows
        target = clicked.nearest(row.target for row in rows.values())
        if target is None or clicked.action == "inspect":
            return self._send_to_nearest(clicked, clicked, _place(clicked.point))
        row = rows[target.id]
        self._listed.decide(target.id, VERDICTS[clicked.action])
        if clicked.action != "look":
            holders = list(row.holders)
        else:
            holders = [one for one in row.holders if self._can_fly(one[0])][:1]
        for holder in holders:
            self._send_about(row, holder, clicked)
        if not holders:
            self._send_to_nearest(Order("inspect", target.point), clicked, f"target {target.id}")
        return None

    def hear_reply(self, vehicle: str, text: str) -> None:
        """Where a bridge passes each click to every vehicle, the others' replies are dropped."""
        fields = Fields(text)
        echo, result = Order.decode(text), fields["result"]
        asked = [
            one for one in self._sent if _echoes(echo, one.order) or _echoes(echo, one.clicked)
        ]
        # What came by modem may not say whose it is.
        is_known = vehicle in self._vehicles
        own = next((one for one in asked if one.vehicle == vehicle or not is_known), None)
        if own:
            self._sent[self._sent.index(own)] = own._replace(time_s=math.inf)
            if own.holder and result == "taken" and echo.action in VERDICTS:
                self._listed.acknowledge(own.holder, VERDICTS[echo.action])
        if own or not asked:
            subject = own.subject if own else _place(echo.point)
            by = f" ({own.vehicle if own else vehicle})" * bool(own or is_known)
            self._app.event(line := f"{echo.action} at {subject}: {result}{by}")
            if result != "taken":
                self._app.warn_briefly("order", f"Not done: {line}")

    def chase(self) -> None:
        """A verdict is given again until its vehicle shows that it has it, if need be next dive."""
        now_s = self._app.now_s
        for late in [one for one in self._sent if now_s - one.time_s > _REPLY_S]:
            self._sent.remove(late)
            text = f"No reply from {late.vehicle} to {late.order.action} at {late.subject}"
            self._app.event(text)
            self._app.warn_briefly("reply", text)
        del self._sent[:-100]
        for row in list(self._listed.rows.values()):
            for holder in row.holders:
                verdict = self._listed.undelivered(holder)
                is_due = abs(now_s - self._told_s.get(holder, -math.inf)) > _REPLY_S
                if verdict and is_due and self._can_fly(holder[0]):
                    self._send_about(row, holder, Order(ACTIONS[verdict], row.target.point))

    def _can_fly(self, name: str) -> bool:
        return name in self._vehicles and self._vehicles[name].can_fly

    def _send_about(self, row: Row, holder: Holder, clicked: Order) -> None:
        """At the place where that vehicle has the target."""
        self._told_s[holder] = self._app.now_s
        order = clicked._replace(point=self._listed.own(holder).point)
        self._send(holder[0], order, clicked, f"target {row.target.id}", holder)

    def _send_to_nearest(self, order: Order, clicked: Order, subject: str) -> None:
        """Even a verdict on no target that we know of: word of it may have been lost."""
        able = [one for one in self._vehicles.values() if one.can_fly]
        if nearest := min(able, key=lambda one: one.distance_m(order.point), default=None):
            self._send(nearest.name, order, clicked, subject)
        elif any(one.has_magnetometer for one in self._vehicles.values()):
            text = f"Not done: {clicked.action} at {subject}: no vehicle is free"
            self._app.warn_briefly("order", text)

    def _send(
        self, vehicle: str, order: Order, clicked: Order, subject: str, holder: Holder | None = None
    ) -> None:
        self._app.post(order_variable(vehicle), order.encode())
        # A new order supersedes any like it, which would otherwise take its reply.
        self._sent = [
            one
            for one in self._sent
            if not _echoes(order, one.order) or (one.vehicle != vehicle and one.time_s < math.inf)
        ]
        self._sent.append(_Sent(vehicle, order, clicked, subject, self._app.now_s, holder))


def _echoes(echo: Order, order: Order) -> bool:
    return echo.action == order.action and math.dist(echo.point, order.point) < _ECHO_M


def _place(point: Point) -> str:
    return f"{point.east:.1f},{point.north:.1f}"
