"""The numbers of step control and of Newton's method. Each has its reason here, and a test that needs it.

The *range* is the spread of a field's values so far, and the *span* is the length of the run. A step's
*allowance* is its share of the tolerance, atol + rtol · range. A *margin of the clock* is the distance
below which two times count as one. Every so many attempts, a *review* asks whether the run can finish.
Where atol is an array, each unknown counts alone, and its own size takes the place of the range.
"""

# The next step is SAFETY · error^(-1/(order + 1)) times the last, with the error in units of its allowance.
SAFETY = 0.9  # Steps aimed at the allowance itself are often rejected.
RETRY_SAFETY = 0.6  # Where one step was too long, the error is usually still rising.
SHORTEST_RETRY = 0.05  # A huge error is no power of the step, and would shrink it far too much.
BLIND_RETRY = 1 / 3  # A failed step, or one across a feature of the data, has no error to go by.
LARGEST_GROWTH = 10.0  # A tiny error says little of far longer steps.
LEAST_GROWTH = 1.3  # Less does not pay for the new factors.
FIRST_STEP = 0.01  # Of span · rtol^(1/(order + 1)): a start in balance shows no time scale of its own.
FIRST_STEP_REACH = 30.0  # A transient may lengthen it by no more, since it shows nothing of the data.
BLIND_STEP = 1 / 40  # Of the span, where nothing tells how the data vary.
FEATURE_SIZE = 10.0  # Data that leave a step's polynomial by this many tolerances could be missed.
MOST_E_FOLDS = 2.0  # Of a growing mode within one step, since a longer step would damp it.
WARY_STEP = 1e-7  # Of the span, at first, under `until`: a trial far beyond the event inflates the range.

# When to give up.
SHORTEST_STEP = 4.0  # In margins of the clock, below which the stages of a step fall together.
SHORTEST_SHARE = 1e-30  # Of the span, since near t = 0 the clock would allow hundreds of retries.
FAILURE_MEMORY = 3  # A failure is not to blame once so many steps in a row have been kept.
ATTEMPTS_PER_REVIEW = 1500  # A run that crawls would otherwise go on for ever.
MOST_STEPS = 1e7  # A run that will need fewer is only long.
PATIENCE = 100.0  # Times what it has crossed is all that a run is taken to need, if `until` may end it.
SPEEDING_UP = 1.5  # A run that gains this much speed between reviews is only starting.
HEADWAY = 0.1  # Of the range: a solution that moves so far between reviews is in a brief, fast event.
REJECTIONS_PER_LOOK = 8  # So many, twice without progress, call for a look for a switch in u.
SWITCH_EFFORT = 100  # An attempt about a switch counts as so many, since its iterations do not converge.
SWITCH_DISTANCE = 1e-4  # Of the range: a solution that chatters about a switch stays this near it.

# The n-th step may make 1/(n + FIRST_SHARES) of the error, so that all sum to about the logarithm of n.
FIRST_SHARES = 15  # Or the first few steps would spend all of it.
RADAU_OVERESTIMATE = 10.0  # For each stage but one: the estimate has order s, and the method 2s - 1.
LARGEST_SHARE = 0.5  # Between its steps, Radau is no better than the estimate.
MOST_FORGETTING = 5.0  # Errors that die within the time already crossed do not add up, so they may be larger.
FADING_SHARE = 0.02  # Errors that die within their own step may have this much, however long the run.
SMOOTHING_POWER = 0.75  # An error without a mean shrinks as (λ τ)^(-3/4) in the time τ to the next output.
DEFECT_POWER = 2.0  # The same for a block's defect, which changes sign within the step and so fades sooner.
FASTEST_DECAY = 5.0  # λ is at most this over the time crossed, or the allowance flickers with stiff noise.
LARGEST_ERROR = 3e-3  # Of the range: however fast an error decays, it must stay small enough to be linear.
AMPLIFIED_NOISE = 0.01  # Of the allowance: round-off must not be amplified beyond what any step could meet.
DATA_NOISE = 4e-3  # Of a load's effect in a step, where quadrature makes it rough on every scale in time.
GLIMPSE = 0.03  # The range is at least this share of a trial state's, since a start from rest has none yet.
CAPACITY_RANGE = 50.0  # Caps an error's weight, its capacity over the least one, since c(u) may vanish.
NOISE = 100.0  # In units of round-off: no step can make a smaller error.

# Newton's method stops once rate / (1 - rate) times its last correction is within a tolerance.
FULL_ACCURACY = 1e-14  # Of the range, for equal steps, which must show the method's error alone.
NEWTON_SHARE = 0.2  # Of the allowance, since what is left undone enters the estimate as noise.
STAGE_SHARE = 0.02  # Blocks err far less than they are allowed to, and Newton must not spoil that.
HEAT_SHARE = 0.01  # Of Newton's tolerance, for heat in a peak of capacity, since lost heat is never regained.
LINEAR_ACCURACY = 0.01  # BDF's solves only correct a prediction that is nearly within the tolerance.
TRUSTED_RATE = 0.015  # Below it, the rate of earlier steps lets one iteration do.
RATE_AGEING = 1.3  # That rate worsens with every step, as the matrix ages.
BEST_RATE = 1e-3  # A rate of 0, where the equations happened to be linear, would never age.
UNTRUSTED_MARGIN = 100.0  # Without a rate, a small correction may only mean a matrix that is far too stiff.
ROUND_OFF = 1e-10  # Of the range: corrections that stall below it are noise.
STALLED_RATE = 0.5  # Corrections that shrink faster have not stalled.
EXTRAPOLATED_GROWTH = 2.0  # The last step's polynomial is too wild a guess for a step this much longer.
ANDERSON_MEMORY = 6  # Mixing so many iterates makes up for an old matrix.
SIMILAR_SHIFT = 0.3  # Factors serve a step that differs by less, as after a change of order.
WASTE_BEFORE_REFRESH = 0.5  # Of a factorization's cost, in iterations beyond those that a new matrix took.
MOST_ITERATIONS = 150  # Where the step cannot be shortened, a front may advance by one cell in each.
FADING_ITERATIONS = 20  # Of full Newton, where a capacity ends, since no shorter step is any easier there.
RELAXATIONS = 200  # Past a fold of the equations, as in boiling, there is no root near the last state.
HALVINGS = 40  # A whole correction can land far beyond a peak of capacity.

LARGEST_DRIFT = 2.0  # Of a capacity c(t) in a given step: at e, the c - h c' of implicit Euler vanishes.
DAMPED_STEPS = 3  # So many Radau steps leave less than 0.03 % of any stiff component of a shock.

# RKC and TR-BDF2, which serve where nodes pass the kinks of a capacity, one after another.
ROUGH_SHARE = 0.7  # Their FADING_SHARE: the next node's error falls elsewhere, so these do not add up.
ROUGH_E_FOLDS = 2.0  # Errors that decay by fewer in a step add up over several, and get less of that share.
BURST = 10.0  # Times its allowance, a step of RKC may err as it passes a kink, if that is within ROUGH_SHARE.
KINK_UNDERESTIMATE = 3.0  # As a lumped node leaves a peak, slopes jump, and TR-BDF2's estimate falls short.
STEPS_IN_CALM = 100  # If no node is in a peak at two looks so far apart, a high order pays again.
STEPS_PER_SURVEY = 50  # A survey of the stiffness costs about as much as a step.
STEPS_PER_DECAY = 5  # The rate at which errors decay changes far sooner, as fronts come and go.
RADIUS_MARGIN = 1.15  # The power method comes at the spectral radius from below.
LARGEST_AT_A_NODE = 0.05  # Of the range: an explicit step that errs by more at any node is unstable.
STIFFER_TRIES = 8  # An equal step that has met more stiffness than was foreseen needs more stages.
INVERSE_SHARE = 0.03  # Of rtol: the accuracy of u as it is found from the heat.
ENTHALPY_ITERATIONS = 12  # A stage that needs more is cheaper in two steps.
SLOW_RATE = 0.3  # Corrections that shrink by less call for a new matrix.
OVERSHOOT = 1.0  # A correction that leaves a larger lack of the other sign has leapt into a peak.
