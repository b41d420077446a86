"""Fills in what the settings leave open. Every command and every node goes through here."""

from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import with_overrides
from stmpc_ros.plants.plant import Plant


def resolve(settings: Settings, plant: Plant | None = None) -> Settings:
    """The same input always gives the same result, and a result resolves to itself."""
    ocp = settings.ocp
    horizon = ocp.horizon or 5.0
    values = {
        "ocp.horizon": horizon,
        "ocp.intervals": ocp.intervals or 35,
        "ocp.substeps": ocp.substeps or 1,
        "run.time_limit": settings.run.limit_for(horizon),
    }
    return with_overrides(settings, values)
