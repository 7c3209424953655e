"""flex's statistical constants, in the order of docs/flex.md. Changing one changes the estimates.

Those without a source are judgements, tried on the populations of that page's evidence.
"""

import numpy as np

# The working scale
POWERS = np.arange(-20, 41) / 20  # λ from −1 to 2, as in ebp; steps of 0.05 will do, since G and H mend the rest
VARIANCE_RATIOS = np.geomspace(0.003, 30, 16)  # σ²_u/σ²_e, over which λ's likelihood is maximised
LOW_SHARE = 0.02  # the lowest incomes, often losses or errors, decide neither the shift nor λ
SHIFT = 0.25  # where that percentile is not positive, it is moved to this share of the mean excess over it
KNEE = 0.5  # of that percentile; below it the scale is a mirrored log, which any income has

# The terms
KNOT_SHARES = [0.1, 0.35, 0.65, 0.9]  # each stretch keeps a tenth of the survey or more
MOST_BENT = 12  # covariates with hinges; more would outnumber what a small survey can tell
CLIP_SHARES = [0.01, 0.99]  # the log spread is not extrapolated, since an error in it is exponentiated
FAR_PREDICTION = 10  # standard deviations beyond the survey's predictions, where a census row is likelier a wrong code

# The fit
FIRST_STEPS = 3  # of the first fit, which gives only the index and starting values
ROUNDS = 4  # of the mean and the spread; fixed, so that no tolerance can make two machines differ
EXPOSURE_POWERS = (0.0, 0.5, 1.0)  # κ: from a level that counts alike for all to one in proportion to the spread
MEAN_BOUND = 4.0  # Huber's bounds, in standard deviations. They only stop gross errors,
SPREAD_BOUND = 6.0  # since the tails are part of every indicator
SKEW_BOUND = 1.0  # the residuals within it are the centre, which a skew moves against the mean
LEAST_SPREAD_SLOPE = 0.5  # of a score's expectation, by which a step is divided: a quarter of a normal's
LEAST_SKEW_SLOPE = 0.01  # the same, for residuals of so few values that they tell nothing of a skew
HIGHEST_LEVERAGE = 0.9  # so a residual is enlarged about threefold at most
HIGHEST_CORRELATION = 0.95  # within clusters; at 1 the errors could not be decorrelated

# The priors of standard deviations: 0 with some probability, and otherwise half-t
DEGREES = 4  # tails that let the data overrule the scale
LEVEL_SCALE = 0.5  # in standard deviations of the response
DEPARTURE = 0.25  # the usual scale: a slope, a spread or a skew may well differ by a quarter
BEND_SCALE = DEPARTURE / 2  # of each hinge, of which a covariate has four
WIDE_SCALE = 2 * DEPARTURE  # of the cluster's mean and of β₂, single columns that vary little
LEAST_INDEX_SLOPE = 0.25  # b's scale is DEPARTURE times the index's slope; this keeps it from 0 where that is weak
ABSENT_IF_NORMAL = 0.9  # with normal errors, flex should fall back to the EBP's model
ABSENT_OTHERWISE = 0.5  # of further terms; the domains' own slope, spread and skew are then never absent
VAGUE = 10.0  # the standard deviation of the formula's own coefficients, which are standardised
COARSE = np.concatenate([[0], np.geomspace(0.005, 8, 18)])  # in multiples of the scale: the likelihood is computed here
FINE = np.concatenate([[0], np.geomspace(0.005, 8, 600)])  # and interpolated here

# The shapes that effects may have: normal, or a share of domains whose effects are so many times wider
WIDE_SHARES = np.array([0.0, 0.1, 0.02])
WIDTHS = np.array([1.0, 3.0, 6.0])
SHAPE_PRIOR = np.array([0.9, 0.05, 0.05])  # a few dozen domains seldom tell the shapes apart, but one outlier does

# Draws with normal errors
LARGEST_NORMAL_SHARE = 0.5  # the other draws keep the survey's own distribution within the intervals
SMALLEST_NORMAL_SAMPLE = 200  # in fewer records, any errors may look normal
LARGEST_DISTANCE = 1.03  # Kolmogorov's √n·D at Lilliefors's 1% point
DISTANCE_SHARES = (np.arange(1, 50) / 50).tolist()  # the quantiles at which D is taken
CLEARLY_NEGATIVE = 2  # standard errors of λ below 0, where normal errors give incomes without a mean

# One draw
LARGEST_SKEW = 0.7  # at 1, one side of the errors would collapse
LARGEST_LOG_RATIO = 3  # of a spread to the usual one, where it is extrapolated
REACH_IN_SDS = 4.0  # an unsampled domain's effect ends here, since one wild draw can dominate an MSE; or at
REACH_IN_LARGEST = 1.5  # times the largest sampled one, if that is further out
POOL = 4096  # equally likely errors, which reach 3.7 standard deviations of a normal
DECK = 8 * POOL  # shuffled once for a block of draws; each chunk takes a run from a random place
ERRORS_PER_UNIT = 8  # stratified, for G: it is then much less noisy than H

# Back to incomes
NODES = 8192  # of the grid on the working scale; a node fits two bytes, and is about 0.002 standard deviations wide
MARGIN = 4.0  # of the grid beyond the survey's range, in standard deviations
HEAP = 10  # records that must share a value for it to be kept exactly, and so published
LARGEST_TAIL = 0.25  # a tail is the outer √n records, but leaves even a tiny survey its middle half
TAIL_FACTORS = np.geomspace(0.2, 2.5, 15)  # of the slope that matches the survey's mean on the tail's own scale
INCOME_REACH = 2  # incomes end at least so many times as far from the mean as the survey's winsorised extremes
