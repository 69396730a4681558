"""The default method's tuning constants, each with its meaning. None bears on what is proven.

A row's *unit* is what one agent typically changes its usage by, and its *crowd* is how many agents
would change it. The *distance* is an estimate, as a cost, of how far the mixtures are from the
best. *Work* is counted in calls of a quick compiled oracle, about 50 ns each.
"""

# The probe
PROBED, PROBED_IF_SLOW = 256, 24  # agents that are asked
PROBED_PRICES = 6  # random price vectors that they share
OUTLIER = 1e3  # A cost this many times the usual only forbids a choice.
CROWD, DENSITY = (
    100,
    0.03,
)  # From this crowd and share of all agents on, a sample tells prices.
REFINED_AFTER = (0, 2)  # Without a crowd, the units are measured again after these passes.

# The policy
CALL_WORK = {"compiled": 1, "batched": 8, "python": 50, "slow": 10_000}
ENTRY_WORK = 0.05  # of looking at one entry of an atom
STEP_WORK = 20_000  # of a step, beside its calls
RECOVERY_WORK, ROW_WORK = 200_000, 50  # of a quick plan, and for each row; and 1 for each agent
DEAR_SEARCH = 10  # times that work, for slow discrete blocks under equations, which HiGHS plans
RECOVERY_SHARE = 0.25  # of all work, that plans made along the way may take
FIRST_PLAN = 16  # steps after which a first plan is sought, whatever that takes
RESERVE_SECONDS = 2e-7  # for each agent: what a search leaves of the time limit, to store its plan
AGENTS_FOR_A_ROW = 100  # Slow agents start with the master LP if they are fewer than this,
MASTER_SIZE = 30_000  # and if agents times rows is less than this.
LARGEST_LP = 400_000  # entries of an LP that is still worth solving
PATIENCE = {"passes": 12, "master": 40, "proof": 30}  # steps without progress
MOST_STEPS = 2000  # in one mode: far more than any problem that converges has needed
PROGRESS = 0.7  # A step makes progress if it brings the distance below this share of the least.
SETTLED = 0.05  # of the tolerance: a distance below this needs no more steps
LAGGING = 0.01  # With a distance below this share of the gap, it is the plan that needs the work.

# Stage 1
SAMPLE, LEAST_SAMPLE = 1 / 16, 5000  # the share of the agents that are asked, and the fewest
LARGEST_PUSH = 8.0  # units for each agent of a batch; more usage than that counts as that

# Stage 2
BATCH = 0.18  # times the root of a shard's agents answer the same prices
PYTHON_BATCH = 3.0, 1.0  # the same for oracles in Python: without a crowd, and in one
RUN = 512  # agents that stay together when a pass is shuffled, so that memory is read in order
FIRST_BATCH = 0.15  # of a batch in a crowd's first pass, whose push on the prices loosens the bound
FIRST_TURNS, TURNS = 6, 4  # how often the centre moves in a crowd's first pass, and in later ones
STIFFNESS = 0.06  # rho at first, in its unit, times the root of a shard's crowd; at least 1
PYTHON_STIFFNESS = 0.008  # the same for oracles in Python, whose batches are larger
STIFFER, SOFTER = 2.0, 0.6  # its factor, if the violation or the mixtures' gap is the larger
SOFTEST = 0.05  # of the first stiffness. Below it the prices crawl, while the mixtures look good.
ONWARD = 0.5  # A price that moves on by this share of its last move doubles its row's rho.
LARGEST_BOOST = 8  # by such doublings, unless the rows stay violated and there is no plan
REACH = 4.0  # Live prices stay within this multiple of the centre's size and a row's price unit.
LAZY = 0.05  # of an agent's mean gap: a step that gains less is not taken
SMALL_MOVE = 64  # in squared units: in a crowd such a move is whole, or is not made
ATOMS, IDLE_ATOMS = 12, 4  # that an agent keeps with and without weight, if agents outnumber rows

# Sifting
UNSIFTED = 3  # passes of a crowd of quick agents before the first sifting
SPREAD = 0.7  # An agent is undecided if this multiple of the prices' last move could sway it.
SIFT_AGENTS, SIFT_AGENTS_FOR_A_ROW = 30_000, 5  # the most that are gathered: the larger number
SIFT_PASSES = 3, 100  # the fewest and the most; in between, as much work as a pass over all
SQUEEZE, SQUEEZE_PASSES = 1.3, 40  # under tighter rows: rho's factor in each pass; the most passes
MARGIN_COST, WIDEST_MARGIN = 0.25, 0.1  # of tighter rows: a share of the tolerance; in units

# The master LP
FIRST_RADIUS = 0.5  # of the box around the best prices, in price units
GOOD_ROUND = 0.5  # A round that gains this share of what the LP predicted lets the box grow.
GROW, SHRINK = 1.3, 0.8  # all radii, after a good round and after one that gained nothing
WIDEN, NARROW = 2.0, 0.7  # one row's radius, if its price should have moved further, or less far
SUSPECT_RADIUS = 1e4  # A box this wide that still binds suggests that there is no plan.
MASTER_IDLE_ATOMS = 10  # that an agent keeps, and more where agents are few

# Recovery
MAX_EFFORT = 3  # Each search for a plan that falls short raises the effort of the next.
CORE, CORE_FOR_A_ROW = 2000, 16  # agents that the final task may move: the larger number
CORE_GROWTH = 4  # of the first, from each effort to the next; the second doubles
FRUITFUL = 0.2  # of the gap: if a search closes less, a large problem gets no harder one
CORE_OF_A_GROUP = 32  # Each group has at least so many agents in the core.
USERS = 8  # of each row, convex and discrete, that the core also has where agents cannot retreat
CORE_WINDOW = 4  # The core is the least decided of this many times as many agents.
DENSE_ROWS = 400  # With more, a sparse LP does the reduction, and searches begin among the atoms.
REDUCING_PIVOTS = 5000  # A recovery does without that LP if it would take more pivots than this.
SEARCH_WORK = 2_000_000  # that a search may spend on oracle calls; it doubles with each effort
SINGLE_CALLS = 5000  # of a Python oracle for one agent each, at most; likewise
SEARCH_ROUNDS = 40  # of a search; as many more with each effort
SMALL_LP = 4000  # entries up to which the LP is quicker than passes
LEVELLING = 3000  # iterations of a least-squares step onto equations, at most
DAMPING = 1e-4  # of such a step, times the square of how far it has to go
FORCES = 0.3, 3, 30, 300  # multiples of a price that are added, in turn, while its row is off
STEEPEST = 1e7  # times the price of a unit: the most that a search charges for a violation
FOLLOW = 0.7  # Dense rows' slopes open out to this share of the least of a violated one.
VARIATIONS = 8, 64  # price vectors at which the core is asked for more atoms: at first, and later
POOL_ATOMS = 10  # idle atoms that an agent of the core keeps
FEW_AGENTS = 300  # in a core that gets HiGHS, or single calls in Python, even at effort 0
MILP_AGENTS = 20_000  # in a core that HiGHS gets at any effort

# Annealing, whose work is counted in entries of atoms
ANNEAL_WORK, ANNEAL_WORK_FOR_AN_ATOM = 2e7, 1500  # at effort 0: the smaller number
ANNEAL_GROWTH = 4  # from each effort to the next
SWEEP_WORK = 20_000  # of a sweep over the core, beside its moves
PARTNERS = 128  # entries of a row with which a move may be paired
HOT, COOLING = 0.03, 0.2  # the first temperature, as a share of a row's gap; the last, of the first
OPENING, EASING = 18.0, 0.03  # the log of a slope's growth over a run; the share that eases it
LATE, URGE = 0.65, 8  # From this share of a run on, violated rows open so many times as fast.
JUMP = 0.1  # of the usual charge for any violation, however small
