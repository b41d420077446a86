"""The lead time, and the packet lengths that both sides agree on."""

import math
from dataclasses import dataclass

from stmpc_ros.config.schema import USUAL_MARGIN, Settings
from stmpc_ros.errors import InputError
from stmpc_ros.synthesis.resolve import resolve

_HORIZONS = 8  # in a packet along a reference, at most, which bounds the time to plan it


@dataclass(frozen=True)
class Timing:
    lead: float  # the plant reports this long before it needs the answer
    shortest: float
    longest: float
    horizon: float
    longest_tracking: float = math.inf  # along a reference, which is planned past the horizon

    @classmethod
    def of(cls, settings: Settings, *, virtual: bool = False) -> "Timing":
        """In `virtual` time a faultless link needs no lead, which is Algorithm 2 exactly.

        For a `Plant` that `plant.model` does not name, pass what `resolve` returns.
        """
        if settings.ocp.horizon is None:
            return cls.of(resolve(settings), virtual=virtual)
        link, trigger, horizon = settings.link, settings.trigger, settings.ocp.horizon
        margin = USUAL_MARGIN if link.margin is None else link.margin
        instant = virtual and not (link.delay or link.jitter or link.loss)
        lead = 0.0 if instant else link.longest_round_trip + margin
        usual_shortest = (
            horizon / 100 if trigger.rule == "predictive" else min(horizon / 100, 0.002)
        )
        longest = min(trigger.max_interval or horizon, horizon)
        shortest = trigger.min_interval or min(usual_shortest, longest)
        timing = cls(lead, shortest, longest, horizon, trigger.max_interval or _HORIZONS * horizon)
        shortest, longest = timing.lengths(lead)
        if lead >= horizon - lead or lead > timing.longest:
            limit = "ocp.horizon" if 2 * lead >= horizon else "trigger.max_interval"
            raise InputError(
                f"link.delay leaves no room: the lead time is {lead:g} s (the round trip and "
                f"link.margin), and a packet must last that long yet end within the {horizon:g} s "
                f"horizon and trigger.max_interval; lower link.delay or raise {limit}"
            )
        if shortest > longest:
            raise InputError(
                f"trigger.min_interval must be at most the longest packet, {longest:g} s"
            )
        longest = timing.longest_tracking if settings.expects_reference else longest
        if trigger.rule == "periodic" and trigger.period > longest:
            raise InputError(f"trigger.period must be at most the longest packet, {longest:g} s")
        return timing

    def lengths(self, lead: float) -> tuple[float, float]:
        """A packet outlasts the next round trip, and ends within the horizon (Remark 4)."""
        return max(self.shortest, lead), min(self.longest, self.horizon - lead)

    @property
    def longest_lead(self) -> float:
        """How far the plant may stretch its lead when answers keep coming late."""
        room = min(self.horizon / 4, self.longest, self.horizon - self.shortest)
        return max(self.lead, min(room, 3.0))
