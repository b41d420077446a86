"""Every parameter, with its type, default, range and description.

The command line, the nodes and the reference page all read this one schema. A default of None
means that the value is absent or derived, as the description says.
"""

# ruff: noqa: RUF009 (`_key` makes a field, not a shared default)

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

from stmpc_ros.config.kinds import (
    Choice,
    FilePath,
    Flag,
    Indices,
    Integer,
    Names,
    Number,
    Numbers,
    Text,
    ValueKind,
    Values,
    Words,
)

MAX_STATES = 30
MAX_SAMPLES = 100
MAX_INTERVALS = 1000
MAX_SUBSTEPS = 20
USUAL_MARGIN = 0.05
TURTLEBOTS = ("turtlebot3_burger", "turtlebot3_waffle", "turtlebot4")
ROBOT_MODELS = (*TURTLEBOTS, "differential_drive")
SHIPPED_MODELS = ("vehicle", "pendulum", *ROBOT_MODELS)

_POSITIVE = Number(0, 1e12, open_low=True)
_SECONDS = Number(0, 3600)
_SPAN = Number(1e-4, 3600)
_PLANT_SPAN = Number(1e-9, 1e9)  # a time that follows the plant, however fast or slow
_PLANT_SECONDS = Number(0, 1e9)
_SHARE = Number(0, 1)
_GAIN = Number(0.2, 5)
_VECTOR = Numbers(MAX_STATES)
_BOUNDS = Numbers(MAX_STATES, infinite=True)
_MATRIX = Numbers(MAX_STATES**2)


def _key(default: Any, kind: ValueKind, description: str) -> Any:
    return field(default=default, metadata={"kind": kind, "description": description})


@dataclass(frozen=True)
class PlantSettings:
    model: str = _key(
        "vehicle",
        Text(),
        "A shipped scenario, which also supplies every key left out; `linear`; or "
        "`module:factory` for a function that returns a `Plant`.",
    )
    A: Values | None = _key(None, _MATRIX, "State matrix, row by row. Implies `linear`.")
    B: Values | None = _key(None, _MATRIX, "Input matrix, row by row.")
    C: Values | None = _key(
        None,
        _MATRIX,
        "The sensors measure `C x`, row by row. Default: the `Plant`'s `measured`, or the state.",
    )
    parameters: Values | None = _key(
        None,
        _VECTOR,
        "The `p` of `dynamics(x, u, p)`, which can change while the plant runs. A shipped or "
        "linear model's are a gain for each input. Default: the `Plant`'s own.",
    )
    safe_input: str | None = _key(
        None,
        Choice("zero", "local_law"),
        "What the plant applies without a valid sample. Default: `zero` for a vehicle, else the "
        "saturated `local_law` where the linearisation holds, and the goal's input elsewhere.",
    )


@dataclass(frozen=True)
class CostSettings:
    state_weight: Values | None = _key(
        None, _MATRIX, "Q: one number, the diagonal, or all rows. Default: the model's cost, or 1."
    )
    input_weight: Values | None = _key(None, _MATRIX, "R, in the same forms.")
    terminal_weight: Values | None = _key(
        None, _MATRIX, "P_f, in the same forms. Default: from the Riccati equation."
    )


@dataclass(frozen=True)
class InputSettings:
    lower: Values | None = _key(None, _VECTOR, "Box limits, from below. Default: minus `upper`.")
    upper: Values | None = _key(None, _VECTOR, "Box limits, from above.")
    radius: float | None = _key(None, _POSITIVE, "Ball limit on the Euclidean norm (u_max).")
    normals: Values | None = _key(None, _MATRIX, "Polytope `normals u <= offsets`, row by row.")
    offsets: Values | None = _key(None, _VECTOR, "The polytope's right-hand side.")
    rate_limit: float | None = _key(
        None,
        Number(0, 1e30, open_low=True),
        "K_u: bound on the norm of du/dt within one plan. Default: a little over the largest "
        "input per grid interval, or what the local law needs if that is more.",
    )


@dataclass(frozen=True)
class StateSettings:
    lower: Values | None = _key(None, _BOUNDS, "Lower state bounds; `-.inf` leaves one free.")
    upper: Values | None = _key(None, _BOUNDS, "Upper state bounds; `.inf` leaves one free.")


@dataclass(frozen=True)
class OcpSettings:
    horizon: float | None = _key(
        None, _PLANT_SPAN, "T_p, in s. Default: found from the model and the start."
    )
    intervals: int | None = _key(
        None, Integer(4, MAX_INTERVALS), "Grid intervals over the horizon. Default: found likewise."
    )
    substeps: int | None = _key(
        None,
        Integer(1, MAX_SUBSTEPS),
        "Runge-Kutta steps in each interval, at least: a fast mode at the goal raises it. "
        "Default: found likewise.",
    )
    compile: bool = _key(True, Flag(), "Compile the model to C, where a compiler is installed.")


@dataclass(frozen=True)
class TerminalSettings:
    level: float | None = _key(
        None, _POSITIVE, "eps_f: every plan ends at V_f <= this. Default: half the hand-over level."
    )
    handover_level: float | None = _key(
        None,
        _POSITIVE,
        "eps: the local law takes over at V_f <= this. Default: the largest admissible level.",
    )
    exit_factor: float = _key(
        4.0, Number(1.1, 1e6), "MPC takes over again at this multiple of the hand-over level."
    )
    mode: str = _key(
        "plant",
        Choice("plant", "network"),
        "Where the local law runs: at the `plant`, or sampled over the `network`.",
    )
    period: float = _key(0.1, _PLANT_SPAN, "Sampling time of the local law over the network, in s.")


@dataclass(frozen=True)
class TriggerSettings:
    rule: str = _key(
        "predictive",
        Choice("adaptive", "optimal", "periodic", "periodic_optimal", "event", "predictive"),
        "How samples and hold times are chosen. `adaptive` is the paper's Algorithm 1. The "
        "baselines `periodic`, `periodic_optimal` and `event` certify nothing.",
    )
    samples: int = _key(2, Integer(1, MAX_SAMPLES), "N: samples in a packet.")
    sigma: float | None = _key(
        None,
        Number(0, 1, open_low=True, open_high=True),
        "Share of the cost decrease that may be given up. Default: 0.05 for `predictive`, "
        "else 0.99.",
    )
    lipschitz_cost: float | str = _key(
        "lemma1",
        Number(0, 1e300, open_low=True, word="lemma1"),
        "L_J for `adaptive` and `optimal`. `lemma1` computes the paper's bound.",
    )
    lipschitz_dynamics: float | None = _key(
        None, Number(0, 1e6), "L_phi. Default: estimated from samples of the model."
    )
    input_gain: float | None = _key(None, _POSITIVE, "L_G. Default: estimated likewise.")
    period: float = _key(
        0.2, _PLANT_SPAN, "Packet length of `periodic` and `periodic_optimal`, in s."
    )
    min_interval: float | None = _key(
        None,
        _PLANT_SPAN,
        "Shortest packet, in s; never less than the lead time. Default: a hundredth of the "
        "horizon, and for the paper's rules at most 0.002.",
    )
    max_interval: float | None = _key(
        None,
        _PLANT_SPAN,
        "Longest packet, in s. Default: the horizon less the lead time, or along a reference eight "
        "horizons.",
    )
    compute_budget: float = _key(
        0.5,
        Number(0, 3600, open_low=True),
        "`predictive` tries no further length after this many seconds of one step. An answer "
        "is on time only within `link.margin`.",
    )
    max_stray: float | None = _key(
        None,
        _POSITIVE,
        "The plant reports early at this distance from the prediction at the latest, measured "
        "as the root of V_f. Default: `predictive` sets a limit from the cost, `event` half the "
        "terminal region's radius, and the others none.",
    )


@dataclass(frozen=True)
class LinkSettings:
    delay: float = _key(0.0, _SECONDS, "One-way delay in s: simulated, and allowed for.")
    jitter: float = _key(0.0, _SECONDS, "Further one-way delay, uniform up to this, in s.")
    loss: float = _key(0.0, _SHARE, "Share of messages that the simulated link drops, each way.")
    repeat: float = _key(0.0, _SHARE, "Share of messages that it delivers twice.")
    margin: float | None = _key(
        None,
        _SECONDS,
        "Lead time on top of the round trip, for the solver and DDS, in s. Default: 0.05, and at "
        "most a twentieth of a horizon that was found. With `reference.tolerance` it is 0.3, and "
        "at most a tenth of the horizon.",
    )
    compensate: bool = _key(
        True, Flag(), "Plan from the state predicted for the packet's start (Remark 4)."
    )

    @property
    def longest_round_trip(self) -> float:
        return 2 * (self.delay + self.jitter)


@dataclass(frozen=True)
class DisturbanceSettings:
    bound: float = _key(
        0.0, Number(0, 1e6), "w_max: bound on the norm of the disturbance of dx/dt (Remark 5)."
    )
    kind: str = _key(
        "random",
        Choice("random", "surface", "constant"),
        "The simulated disturbance: `random` within the bound, random on its `surface`, or "
        "`constant` there, in a direction that `seed` picks.",
    )
    factor: float = _key(
        1.0,
        Number(0, 1e6),
        "The simulator multiplies its disturbance by this. The controller is not told.",
    )
    hold_time: float = _key(0.25, Number(1e-6, 3600), "Each simulated disturbance lasts this long.")
    push: Values | None = _key(None, _VECTOR, "A jump that the simulator adds to the state once.")
    push_time: float = _key(0.0, _PLANT_SECONDS, "When it does so, in s.")


@dataclass(frozen=True)
class EstimatorSettings:
    load: bool | None = _key(
        None,
        Flag(),
        "Estimate a constant unknown load on dx/dt, or a vehicle's two gains. Default: true for a "
        "plant of your own and for a vehicle that follows a reference, else false.",
    )
    parameters: tuple[int, ...] = _key(
        (), Indices(MAX_STATES), "The indices of the `plant.parameters` to learn."
    )
    noise: Values | None = _key(
        None,
        _VECTOR,
        "Standard deviation of the measurements' noise: one number, or one for each. Default: "
        "`simulator.noise`.",
    )


@dataclass(frozen=True)
class ReferenceSettings:
    tolerance: Values | None = _key(
        None,
        _VECTOR,
        "The distance from a reference to keep within: one number, or one for each controlled "
        "state. With it, a plant needs no goal, and a run does not end at one. Default: five "
        "times `goal_tolerance`.",
    )


@dataclass(frozen=True)
class RigSettings:
    joints: tuple[str, ...] = _key(
        (),
        Words(MAX_STATES),
        "The joints that `plant_driver` reads from `joint_states`. Default: all, in their order.",
    )
    timeout: float | None = _key(
        None,
        _SPAN,
        "The rig gets `rig.safe_input` when its measurements stop for this many seconds. Default: "
        "four of their usual intervals, and at least 0.25.",
    )
    safe_input: Values | None = _key(
        None,
        _VECTOR,
        "The input while the rig's state is unknown. Default: zero, or the allowed one beside it.",
    )


@dataclass(frozen=True)
class SimulatorSettings:
    model: str | None = _key(
        None,
        Text(),
        "`module:factory` of the `Plant` whose dynamics are simulated. Default: the model's.",
    )
    A: Values | None = _key(
        None, _MATRIX, "The simulated plant's state matrix, row by row. Default: the model's."
    )
    B: Values | None = _key(None, _MATRIX, "Its input matrix, likewise.")
    parameters: Values | None = _key(
        None, _VECTOR, "Its parameters. Default: its `Plant`'s own, or else `plant.parameters`."
    )
    input_gain: Values = _key(
        (1.0,), _VECTOR, "It gets the input times this: one number, or one for each input."
    )
    noise: Values = _key(
        (0.0,),
        _VECTOR,
        "Standard deviation of the Gaussian noise on each measurement: one number, or one for "
        "each.",
    )
    tick: float | None = _key(
        None,
        Number(1e-9, 3600),
        "It is measured and traced at least this often, in s. Default: 0.05, but 100 to 280 "
        "times in a horizon, and once in each grid interval.",
    )


@dataclass(frozen=True)
class RobotSettings:
    radius: float | None = _key(
        None,
        Number(0.03, 1),
        "Radius of a circle around the whole robot, from the middle of its axle, in m. "
        "Default: the TurtleBot's; `differential_drive` needs it.",
    )
    wheel_separation: float | None = _key(
        None, Number(0.03, 2), "Distance between the two driven wheels, in m. Default: likewise."
    )
    max_speed: float | None = _key(None, Number(0.05, 1), "Top speed, in m/s. Default: likewise.")
    max_turn_rate: float | None = _key(
        None,
        Number(0.1, 100),
        "Top turn rate, in rad/s. Default: the TurtleBot's, or what the wheels allow.",
    )
    wheel_speed_margin: float = _key(
        0.0,
        Number(0, 1),
        "In a curve the outer wheel may exceed `robot.max_speed` by this, in m/s.",
    )
    reverses: bool = _key(True, Flag(), "The base can drive backwards.")
    deceleration: float = _key(
        0.5, Number(0.05, 20), "The base brakes at least this hard, in m/s^2."
    )
    speed_gain: float = _key(1.0, _GAIN, "The model's real speed per commanded speed.")
    turn_gain: float = _key(1.0, _GAIN, "The model's real turn rate per commanded one.")
    lag: float = _key(0.0, Number(0, 2), "The model's first-order lag, in s.")
    reach: float = _key(
        3.5,
        Number(0.5, 1000),
        "A goal farther than this many metres, or than the horizon reaches, is approached in legs, "
        "unless states are bounded.",
    )
    command_rate: float = _key(20.0, Number(5, 200), "Rate of `cmd_vel`, in Hz.")
    cmd_vel_type: str = _key(
        "auto",
        Choice("auto", "twist", "twist_stamped"),
        "Message type of `cmd_vel`. `auto` follows the base's subscription.",
    )
    hold_base: bool = _key(
        False,
        Flag(),
        "Keep `cmd_vel` while standing: send zeros without end, and drive back to a goal from "
        "which the robot was taken. It locks out teleoperation.",
    )
    odom_frame: str = _key("odom", Text(), "Frame in which the controller draws paths and markers.")
    wait_for_goal: bool = _key(False, Flag(), "Ignore `goal` at the start, and stand still.")
    diagnostics: bool = _key(False, Flag(), "Let the driver publish on `/diagnostics`.")
    emulated: bool = _key(
        False,
        Flag(),
        "The base is emulated: the driver simulates the `link.*` faults and publishes "
        "`plant_trace`.",
    )


@dataclass(frozen=True)
class SafetySettings:
    stop_distance: float = _key(
        0.2, Number(0, 10), "Free way needed beyond the robot's edge, in m."
    )
    require_scan: bool = _key(False, Flag(), "Stand still until the first `scan` arrives.")
    scan_offset: Values = _key(
        (0.0, 0.0), Numbers(2), "The lidar's x and y from the middle of the axle, in m."
    )
    scan_yaw: float = _key(0.0, Number(-7, 7), "The lidar's yaw on the robot, in rad.")
    scan_upside_down: bool = _key(False, Flag(), "The lidar is rolled by half a turn.")
    scan_from_tf: bool = _key(
        True,
        Flag(),
        "The robot's static transform to its lidar, if it has one, replaces the three keys above.",
    )
    scan_timeout: float = _key(1.0, _SPAN, "Stop when `scan` falls silent this long, in s.")
    odom_timeout: float = _key(0.5, _SPAN, "Stop when `odom` falls silent this long, in s.")
    max_jump: float = _key(0.5, _POSITIVE, "Stop when the odometry jumps this far, in m.")
    watchdog_timeout: float = _key(
        0.3, _SPAN, "The watchdog stops the base when the driver is silent this long, in s."
    )
    require_watchdog: bool = _key(
        False, Flag(), "Stand still unless a watchdog answers. The launch files set it."
    )


@dataclass(frozen=True)
class NavigationSettings:
    map: str | None = _key(
        None,
        FilePath(),
        "A map server's YAML file. `initial_state` and goals are then in its frame.",
    )
    avoid: bool | None = _key(
        None, Flag(), "Drive round obstacles. Default: false, and true with a map."
    )
    frame: str = _key("map", Text(), "The map's frame, as localisers and goals name it.")
    odom_origin: Values = _key(
        (),
        Numbers(3),
        "The x, y and yaw in the map at which the odometry started from zero, such as a "
        "simulator's spawn pose. The driver then needs no `initialpose`.",
    )
    match_scans: bool = _key(
        True,
        Flag(),
        "The driver matches each scan to `navigation.map`, corrects its pose by that, and stands "
        "still while the scan does not fit.",
    )
    patience: float = _key(
        30.0, _SECONDS, "A robot whose way is blocked waits this many seconds before it gives up."
    )

    @property
    def avoids(self) -> bool:
        return self.map is not None if self.avoid is None else self.avoid

    @property
    def uses_map_frame(self) -> bool:
        return self.avoids or self.map is not None


@dataclass(frozen=True)
class BaseSettings:
    world: str | None = _key(
        None,
        FilePath(),
        "The map that the emulated lidar sees and the base can hit. Default: `navigation.map`.",
    )
    obstacles: Values = _key(
        (), Numbers(3000), "Discs that the emulated lidar sees and the base can hit: x, y, radius."
    )
    low_obstacles: Values = _key((), Numbers(3000), "Discs below the lidar's plane, likewise.")
    moving_obstacles: Values = _key(
        (),
        Numbers(700),
        "Discs that move once, in a straight line: x, y, radius, the x and y that each goes to, "
        "and when it leaves and arrives, in s.",
    )
    glass: Values = _key(
        (),
        Numbers(400),
        "Panes that echo only within 5 degrees of head-on: x and y of one end, then of the other.",
    )
    robot_echo: float | None = _key(
        None,
        Number(0, 10),
        "The radius of the disc that the lidar sees of another robot; 0 for none. Default: 0.035 "
        "on a TurtleBot, whose scan passes over the other's body, and else that robot's radius.",
    )
    speed_gain: float = _key(0.92, _GAIN, "The base's real speed per commanded speed.")
    turn_gain: float = _key(0.89, _GAIN, "Its real turn rate per commanded one.")
    dead_band: float = _key(0.015, Number(0, 1), "A wheel ignores speeds below this, in m/s.")
    friction: float = _key(0.0, Number(0, 1), "A wheel falls short of any speed by this, in m/s.")
    acceleration: float = _key(
        1.0, Number(0.01, 1e6), "A wheel's limit, in m/s^2. A TurtleBot 4's is at most 0.9."
    )
    delay: float = _key(0.03, Number(0, 10), "A command takes effect this late, in s.")
    drift: float = _key(
        0.001,
        Number(0, 1),
        "The odometry's random walk: its standard deviation after 1 m, in m and in rad.",
    )
    odometry_speed_gain: float = _key(
        1.0, _GAIN, "The distance that the odometry counts per metre."
    )
    odometry_turn_gain: float = _key(1.0, _GAIN, "The turn that it counts per radian.")
    skid: float = _key(
        0.0,
        Number(0, 2),
        "A base that speeds up sharply out of a turn goes on turning for this many seconds, which "
        "its odometry misses. The vendor's Burger in Gazebo does so for up to 0.33.",
    )
    bump_reflex: bool | None = _key(
        None, Flag(), "The base backs 5 cm off what it hits. Default: on a TurtleBot 4."
    )
    scan_offset: Values | None = _key(
        None, Numbers(2), "Where the emulated lidar really is. Default: `safety.scan_offset`."
    )
    scan_yaw: float | None = _key(None, Number(-7, 7), "Its real yaw. Default: `safety.scan_yaw`.")
    scan_upside_down: bool | None = _key(
        None, Flag(), "Its real roll. Default: `safety.scan_upside_down`."
    )
    scan_time: float | None = _key(
        None,
        Number(0, 0.2),
        "One sweep takes this many seconds. Default: 0.2, or 0.13 on a TurtleBot 4.",
    )
    cut_scans: bool | None = _key(
        None,
        Flag(),
        "Each scan is cut to its first and last echo, as an LDS-02's is. Default: on a TurtleBot3.",
    )
    no_echo: str = _key(
        "inf",
        Choice("inf", "zero", "nan"),
        "What a ray without an echo reads. With `zero` or `nan`, so does one in the blind zone, "
        "and a lidar with nothing in range counts as dead.",
    )
    dropout: float = _key(0.2, _SHARE, "Share of the rays that read NaN.")
    speckle: float = _key(0.05, _SHARE, "Share of the scans with one stray echo near the robot.")
    body_echoes: bool | None = _key(
        None, Flag(), "The lidar sees four posts of the robot. Default: on a TurtleBot 4."
    )
    blind_zone: float | None = _key(
        None,
        Number(0, 1),
        "The lidar's least range, in m. Default: 0.12, or 0.164 on a TurtleBot 4.",
    )
    lidar: bool = _key(True, Flag(), "The emulated robot has a lidar.")
    lidar_range: float = _key(3.5, Number(0.5, 100), "The lidar's greatest range, in m.")
    localiser: bool = _key(True, Flag(), "Emulate a localiser, where there is a map.")
    localiser_error: float = _key(
        0.05, Number(0, 1), "Its position error, as a root mean square in m."
    )
    localiser_jump: Values | None = _key(
        None, Numbers(3), "A jump of its estimate, which stays: x, y and yaw."
    )
    localiser_jump_time: float = _key(0.0, _SECONDS, "When it jumps, in s.")


@dataclass(frozen=True)
class RunSettings:
    time_limit: float | None = _key(
        None,
        Number(0, 1e12, open_low=True),
        "A simulated run is given up after this many seconds. Default: 300, but from 10 to 600 "
        "horizons.",
    )
    stop_at_goal: bool = _key(True, Flag(), "A simulated run ends when the goal is reached.")

    def limit_for(self, horizon: float) -> float:
        return self.time_limit or min(max(300.0, 10 * horizon), 600 * horizon)


@dataclass(frozen=True)
class RecordSettings:
    bag: str | None = _key(
        None, Text(), "New folder for the recorder. When set, a simulated plant waits for it."
    )


@dataclass(frozen=True)
class FleetSettings:
    plants: tuple[str, ...] = _key(
        (), Names(2000), "Namespaces to serve or simulate. Default: the node's own."
    )
    spread: float = _key(
        0.0, Number(0, 1000), "Each simulated plant's start is moved at random by up to this."
    )
    ramp: float | None = _key(
        None,
        _SECONDS,
        "The simulated plants start evenly over this many seconds. Default: 0.05 s apart.",
    )
    starts: Values = _key(
        (),
        Numbers(6000),
        "x, y and yaw at which each simulated plant starts. Robots then share one world, in which "
        "they can see and hit each other. Default: each in a world of its own, at `initial_state`.",
    )
    goals: Values = _key(
        (), Numbers(6000), "x, y and yaw of each simulated plant's goal. Default: `goal`."
    )
    coordinate: bool = _key(
        True, Flag(), "The controller keeps its robots apart, if they navigate on one map."
    )
    pose_error: float = _key(
        0.08,
        Number(0, 1),
        "How far a robot on a shared floor may be from where it believes itself to be, in m.",
    )

    @property
    def namespaces(self) -> tuple[str, ...]:
        """The empty one is the node's own."""
        return self.plants or ("",)

    def start_of(self, index: int) -> float:
        """The seconds after the first simulated plant at which this one starts."""
        return index * (0.05 if self.ramp is None else self.ramp / len(self.namespaces))


@dataclass(frozen=True)
class Settings:
    initial_state: Values | None = _key(
        None, _VECTOR, "Where a simulated plant starts. Default: the origin."
    )
    goal: Values | None = _key(None, _VECTOR, "An equilibrium to reach. Default: the origin.")
    controlled_states: tuple[int, ...] = _key(
        (),
        Indices(MAX_STATES),
        "The indices of the states that must meet `goal` or the reference. The others go wherever "
        "the equilibrium has them. Default: all, by least squares in the state weight.",
    )
    waypoints: Values = _key((), Numbers(3000), "x, y and yaw of each pose to pass before `goal`.")
    goal_tolerance: Values = _key(
        (0.01,),
        _VECTOR,
        "Largest error at the goal: one number, one for each state, or distance and heading for "
        "a vehicle.",
    )
    seed: int = _key(0, Integer(0, 2**63 - 1), "Seed of all simulated randomness.")
    use_sim_time: bool = _key(False, Flag(), "Take the plant's clock from `/clock`.")
    plant: PlantSettings = PlantSettings()
    cost: CostSettings = CostSettings()
    input: InputSettings = InputSettings()
    state: StateSettings = StateSettings()
    ocp: OcpSettings = OcpSettings()
    terminal: TerminalSettings = TerminalSettings()
    trigger: TriggerSettings = TriggerSettings()
    link: LinkSettings = LinkSettings()
    disturbance: DisturbanceSettings = DisturbanceSettings()
    estimator: EstimatorSettings = EstimatorSettings()
    reference: ReferenceSettings = ReferenceSettings()
    rig: RigSettings = RigSettings()
    simulator: SimulatorSettings = SimulatorSettings()
    robot: RobotSettings = RobotSettings()
    safety: SafetySettings = SafetySettings()
    navigation: NavigationSettings = NavigationSettings()
    base: BaseSettings = BaseSettings()
    run: RunSettings = RunSettings()
    record: RecordSettings = RecordSettings()
    fleet: FleetSettings = FleetSettings()

    @property
    def is_robot(self) -> bool:
        """Whether the plant is a base behind the driver."""
        return self.plant.model in ROBOT_MODELS

    @property
    def coordinates(self) -> bool:
        """Whether the controller keeps its robots apart, once it has a map."""
        fleet = self.fleet
        return self.navigation.avoids and fleet.coordinate and len(fleet.plants) > 1

    @property
    def expects_reference(self) -> bool:
        return self.reference.tolerance is not None

    @property
    def takes_references(self) -> bool:
        """A fleet's topics cost time and memory, so it gets these only on request."""
        is_alone = len(self.fleet.plants) <= 1
        return not self.navigation.avoids and (is_alone or self.expects_reference)

    @property
    def takes_requests(self) -> bool:
        """For a report: at a new reference, or once another robot has passed."""
        return self.takes_references or self.navigation.avoids

    @property
    def sends_estimates(self) -> bool:
        """Likewise, a fleet of shipped models gets no topic for what it does not estimate."""
        estimator, is_own = self.estimator, self.plant.model not in SHIPPED_MODELS
        return bool(self.takes_references or is_own or estimator.load or estimator.parameters)

    @property
    def run_settings(self) -> RunSettings:
        """A plant that waits for a reference must outlast its arrival."""
        return replace(self.run, stop_at_goal=False) if self.expects_reference else self.run

    @property
    def plan_frame(self) -> str:
        """The frame of a vehicle's reports."""
        return self.navigation.frame if self.navigation.uses_map_frame else self.robot.odom_frame


@dataclass(frozen=True)
class Parameter:
    kind: ValueKind
    default: Any
    description: str


def _parameters(group: Any, prefix: str = "") -> Iterator[tuple[str, Parameter]]:
    for entry in fields(group):
        if is_dataclass(entry.default):
            yield from _parameters(entry.default, f"{entry.name}.")
        else:
            yield prefix + entry.name, Parameter(default=entry.default, **entry.metadata)


PARAMETERS: dict[str, Parameter] = dict(_parameters(Settings))
