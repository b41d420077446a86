"""Self-triggered model predictive control for ROS 2."""

from pkgutil import extend_path

# A checkout has no generated `msg`; this finds the installed one behind it.
__path__ = extend_path(__path__, __name__)
