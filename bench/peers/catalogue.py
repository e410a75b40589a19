"""Who takes part, what each is given, and where it could not get the same problem."""

from dataclasses import dataclass

from bench.peers.tasks import Case

OURS, SPECIALISED, OFFSET_FREE = "rtmatch", "rtmatch-specialised", "acados-offset-free"
_ACADOS = ("comma-deps-acados==0.2.2.*", "cython", "scipy", "setuptools")


@dataclass(frozen=True, kw_only=True)
class Peer:
    """A controller under test. Without `requirements` it runs in this Python's environment."""

    name: str
    given: str
    set_up: str
    requirements: tuple[str, ...] = ()
    slow: bool = False  # a step takes milliseconds, so it gets fewer of them
    matches: bool = False  # it matches the reference exactly, and knows no cost and no limits
    offset_free: bool = False  # its filter allows for the loads that rtmatch's does

    @property
    def program(self) -> str:
        """The name of its driver and of its environment."""
        return self.name.removesuffix("-offset-free")

    @property
    def module(self) -> str:
        return f"bench.peers.drivers.{self.program.replace('-', '_')}"

    def takes(self, case: Case) -> bool:
        """Exact matching needs exact data, idle limits and an input for every output."""
        square = len(case.task.output_weight) == case.plant().n_inputs
        matchable = case.data == "exact" and case.limits == "idle" and square
        return matchable or not self.matches


_PEERS = (
    Peer(
        name=OURS,
        given="data",
        set_up="Track mode with default settings and the plant's terms. Its estimator's time is "
        "counted. With noise, the lag is left to fit.",
    ),
    Peer(
        name=SPECIALISED,
        given="data",
        set_up="The same after Controller.specialise(), which compiles the step for the model.",
    ),
    Peer(
        name="daqp",
        given="linear model",
        set_up="A condensed QP, linearised at rest, on one warm workspace. For the LPV plant the "
        "exact QP is rebuilt in NumPy at each step.",
        requirements=("daqp==0.11.*",),
    ),
    Peer(
        name="osqp",
        given="linear model",
        set_up="The same QP as DAQP, warm-started, at a tolerance of 1e-5.",
        requirements=("osqp==1.1.*",),
    ),
    Peer(
        name="acados",
        given="true model",
        set_up="One real-time iteration, through the Cython interface, with the model compiled "
        "for this CPU. It is the build that comma.ai publishes, which is older than upstream.",
        requirements=_ACADOS,
    ),
    Peer(
        name=OFFSET_FREE,
        given="true model",
        set_up="With noise only, and for its cost only. The model has a state for the load, and "
        "the filter allows for the same white and drifting loads as rtmatch's, in the same "
        "proportion to the sensors' noise.",
        requirements=_ACADOS,
        offset_free=True,
    ),
    Peer(
        name="do-mpc",
        given="true model",
        set_up="IPOPT to convergence, warm-started.",
        requirements=("do-mpc==5.1.*",),
        slow=True,
    ),
    Peer(
        name="deepctools",
        given="data",
        set_up="Robust DeePC with its SVD reduction and tuned regularisation. It is linear and "
        "cannot use p.",
        requirements=("deepctools==1.1.*", "scipy"),
        slow=True,
    ),
    Peer(
        name="direct-data-driven-mpc",
        given="data",
        set_up="Its robust linear scheme with tuned regularisation, on the first 200 samples. It "
        "cannot use p, takes one setpoint in place of a preview, and weighs the distance from the "
        "previous input in place of moves.",
        requirements=("direct-data-driven-mpc==1.3.*",),
        slow=True,
    ),
    Peer(
        name="rtmatch-match",
        given="data",
        set_up="Match mode: no cost and no limits.",
        matches=True,
    ),
    Peer(
        name="theorem",
        given="data",
        set_up="Theorem 1 as printed, with a pseudo-inverse at each step. No term of the pendulum "
        "holds an input, so there it could be taken once; for the LPV plant it cannot.",
        slow=True,
        matches=True,
    ),
)
PEERS = {peer.name: peer for peer in _PEERS}
COMMON_SET_UP = (
    "A peer with a model is given the true state, or with noise the estimate of an extended Kalman "
    "filter on the true model, whose time is not counted. It starts at the true state and allows "
    "for input disturbances of 0.1% of their range. A peer with data sees only the outputs."
)
