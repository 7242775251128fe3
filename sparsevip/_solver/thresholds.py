"""Every threshold of the default method, with its reason. Sizes are in the units of :class:`Scale`.

The linear solvers keep theirs beside the choices that they govern.
"""

# Rounding
DUST = 1e-12  # of a sum's terms: what is left when they cancel
ROUNDOFF = 1e-15  # an error that is as good as none
NOISE = 1e-12  # an imbalance that no step can lower
EXACT = 1e-8  # the relative misfit allowed to an equality in a proof

# Sizes of problems, in variables
SMALL = 1000  # a step costs less than setting up for it, so a try at μ = 0 is free
MODERATE = 5000  # checks of each solve, pivoting and tries at a proof cost little

# Fitting the units (continuation/scaling.py, equilibration.py)
DRIVING = 0.1  # a constant's weight, beside an entry's 1: many entries tell more than one constant
PASSIVE = 0.05  # the same, where a near bound can bear the constant, so that it may play no part
WIDTH = 0.02  # a box's or a starting value's, which users choose loosely
DOUBT = 0.01  # the share of its weight left to a datum that looks like rounding, or like infinity
INFINITY = 1e19  # users type 1e20 or more for it
SYMMETRY = 1e-5, 1e-2  # the pull of unit times row unit towards one level, in the first fit and after it
OUTLYING = 8.0  # the misfit, as a logarithm, that quarters a tiny datum's weight; a huge one's is half of it
FIT_ROUNDS = 4  # outliers have lost their weight by then
FIT_ITERATIONS = 50  # of conjugate gradients; what is left then is smooth, and harmless
FIT_TOLERANCE = 1e-5  # so tight that a change of units does not change the steps
PROHIBITIVE = 30.0  # a row this far above its unit holds its variable on the bound
DRIFT = 100.0  # the change in a row's slopes that calls for new units
DRIFT_RISE = 2.0  # of that with each new fit: slopes that vanish now and then would have one at every step

# The starts (continuation/start.py)
NEAR = 0.1  # a natural residual from which Newton's method at μ = 0 is worth a try
ENTRIES = 0.1, 1e-4, 1e-10  # distances from a bound on which G is undefined, tried in turn
FAR = 1e12  # a bound further off is as good as none
FREE_SHIFT = 1e-6  # keeps the start's system regular in the free variables
PUSH = 2.0  # typical slacks by which the start goes inside; a wide start costs less than a narrow one
LEAST_PUSH = 0.1  # where there is no typical slack, or the start must stay near
BOX_SHARE = 0.25  # of a box's width: the most that a push may take
SURPRISE = 0.1  # G's departure from its linearisation, above which a start is too far out
SHRINKINGS = 30  # tenfold, of the units within which G is that far from linear
BLAME = 0.01  # of the worst row's departure: enough to have a variable's unit shrunk
START_MU = 0.3  # of a typical slack times a typical force
OUTREACH = 10.0, 1e7  # blocked steps of so many times the start's distance widen it; longer ones are wild
WIDENING = 10.0  # times that step: the new distance
WIDENINGS = 4  # a solution further off than that is unlikely to exist
WARM_RADIUS = 0.6  # sqrt(μ) over the root of the residual; less leaves the kinks too sharp to pass
LEAST_WARM_MU = 1e-18  # keeps an exact solution off its bounds
WARM_SURPRISE = 1e9  # only a unit that is nonsense gives more; steps from well outside are safe
LEAST_SLOPE = 1e-3  # stands in for the slope of a variable that is absent from its own row

# Steps at μ = 0 (continuation/finish.py, steps/active.py)
RELUCTANCE = 1e3  # how far a row must outweigh its slack to put its variable on the bound
CHORDS = 3  # further solves with each factorisation
LEAST_NEWTON_STEP = 1 / 16  # below this, the path is the better way
NEWTON_GAIN = 0.7  # a step that leaves more of the residual is idle
NEWTON_PATIENCE = 3  # idle steps in a row from a start: the set of bounds may get worse on its way
NEWTON_STEPS = 12  # twice what fast convergence needs
LOST = 100.0  # the rise in the residual from which a small problem may still come back

# Steps along the path (steps/interior.py)
ROUGH = 1e-3  # an iterative solver's tolerance for the tangent, which only sets μ
SECOND_ORDER = 3.0  # times s z: the most of the term ds dz that is trusted
BEND = 2.5  # times that term near the end, where degenerate pairs follow sqrt(μ), not μ
BEND_FROM = 0.6, 3e-3  # the least reach of the tangent, and the largest natural residual, for that
CORRECTORS = 2  # a third seldom repays its solve
LONG_ENOUGH = 0.8  # a step that needs no correction
BAND = 10.0  # a pair within this factor of μ counts as centred
MARGINS = 1e-3, 0.02  # the least and most of each slack that a step must leave
STOP_SHORT = 0.2  # the share of its slack or multiplier left to a pair that would cross its bound,
STOPPED_PRODUCT = 30.0  # and the most times the gap that its product may become
GAP_RISE = 2.0  # the most that a step past a bound may raise the gap
FREE_IMBALANCE = 10.0  # times the gap: the width of the path's neighbourhood
ARMIJO = 1e-4  # the share of the predicted fall in the imbalance that must come true,
MERIT_ARMIJO = 0.1  # or else of that in the merit
WILD = 10.0  # a rise in the merit that no fall in the imbalance excuses
LEAST_LENGTHS = 1e-6, 1e-60  # if G is affine, and if not: a vanishing slope makes steps far too long
LEAST_MOVE = 1e-10  # a step that moves nothing further cannot be told from rounding
ABSORB = 3.0  # the factor by which a multiplier may change to take up its row's curvature

# μ and ε (continuation/schedule.py)
DEEPEST_CUT = 1e-6  # keeps μ positive when the tangent reaches the end
LAG = 0.01  # μ stays above this times the imbalance^1.5, or the bounds would trap a nonlinear residual
EPSILON = 1e-10  # far below any tolerance, yet enough to make dependent constraints regular
EPSILONS = 1e-17, 1e-3  # its range
EPSILON_CUT = 30.0  # undoes a rise in two steps
HELD_BACK = 0.2  # the share of the imbalance that ε may keep in place
FOLLOWING = 2e-13  # ε follows the gap down to here; below it, dependent constraints need pivoting
EPSILON_RISE = 1e3  # after a linear solve has failed

# Convergence (continuation/convergence.py)
PROGRESS = 0.8  # the share of its best value that a measure must fall below
PATIENCE = 10  # steps without progress
IDLE = 3  # such steps, after which a point that is good enough is returned
SHORT = 0.3  # the length of a step that is held back,
TINY_STEP = 1e-3  # and of one that goes nowhere
TINY_PATIENCE = 4  # such steps without progress
MOST_GROWTH = 25  # steps that count as progress only because the iterate heads for a distant solution
RUNAWAY = 1e3  # a Newton step this long may be a ray
ERROR_RATIO = 0.03  # a typical error over its natural residual
HOPE = 3.0  # times the tolerance: a predicted error that is worth measuring
WORTH_MEASURING = 1e-3  # a natural residual from which a moderate problem's error is measured at each step
CREEP = 0.05  # a full step that leaves more of the gap is slowed by degenerate pairs
RETRY = 1e-2  # the fall in the natural residual between tries at finishing at μ = 0
UNFINISHED = 1e-5  # below this, a stall is put down to rounding, which steps at μ = 0 avoid

# The error (continuation/accuracy.py, row_sizes.py)
PREFERENCE = 1e3  # for the bound, where a slack and its multiplier both vanish
SPREAD = 1e3  # the most units that a variable counts for, so that a runaway makes no constant look small
ROUNDING = 1e-6  # of a row's terms: its least size, which puts 1e-8 a hundred roundings away
VANISHING = 1e-3  # of its typical terms: the least size of a row without a constant
CANCELLATION = 1e-4  # the least share of a row's size in the strict error,
GAP_CANCELLATION = 1e-7  # and of the multipliers' worth in the duality gap
MULTIPLE_ROOT = 1e-2  # a violation that stays this large beside its terms may vanish only with them

# Proofs that there is no solution (continuation/diagnosis.py)
CUTS = 1e-2, 1e-5  # of a step's largest item: what is smaller is left out of the ray
HORIZON = 1e3  # times the iterate: how far a slope that is zero but for rounding is followed
MARGIN = 1e-8  # of its terms, by which the proof's inequality must hold

# Proximal steps (continuation/proximal.py)
PROXIMAL_STEPS = 5  # for one centre; more mean that its weight is too small
PROXIMAL_SHORT = 0.05  # and so does a step this short
PROXIMAL_ACCURACY = 0.1  # of the pull, which the imbalance must fall below
PROXIMAL_WEIGHTS = 1.0, 1e10  # the first, and the one at which nothing moves any more
PROXIMAL_PATIENCE = 50  # centres without progress, as when crossing a hump
