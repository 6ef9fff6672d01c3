"""Every prior and threshold of the default fit's noise, each with its reason.

Unless a comment cites a source, a value is a judgement that was adjusted on simulated
observations until the errors of their depths were about right. That holds for the
tempering exponent, and for all prior probabilities but those that are said to be
measured on real visits. Settings of the search and of the sampler, which
affect only how well the posterior is explored, are in `search`.

Amplitudes and a series' "rms" (its scatter in excess of white noise) are in units of
the white noise. A "member" lists the prior widths of a basis's columns, up to a common
amplitude.
"""

# The posterior over models: equation (7) of the model.

# No model here is a real source's true one, and the best of many then wins too easily.
# Raising the evidence to a power under one offsets that (Grunwald 2012).
TEMPERING = 0.6
# The limit on `Average.sampling_error`, above which the chains have not mixed. With 40
# chains that error cannot pass 1 / sqrt(39) = 0.16; at this limit over half of an
# amplitude's variance lies between chains that disagree.
MAX_SAMPLING_ERROR = 0.12

# Equation (5). A change of the geometry reaches any sum of channels with at least this
# share of its full variance, since limb darkening and companions differ between them.
LEAST_SHARE_OF_GEOMETRY = 0.01

# Presence and amplitude: equation (6) of the model.

# These three are measured on real visits (tests/benchmarks/priors.py). Those say little
# of the last two, which are set within the range that they allow.
P_SOURCE_PROCESS = 0.3
P_REMAINDER_PROCESS = 0.5
P_VAGUE_IN_REMAINDER = 0.1  # at most, for each vague basis
P_NO_PROCESS = 0.1  # in one long curve
# The share of a basis's prior that moves to the members which other sources have,
# because no separation is perfect.
P_IN_OTHER_SOURCE = 0.85
LARGEST = 4.0  # amplitude over the rms; a slow process shows only part of its variance
# The scale of a source's process and vague bases, over the rms that its specific bases
# leave. It exceeds one because a slope or a ramp also takes up part of a random drift.
LEFT_SCALE = 1.5
# The chance that this is the scale. Otherwise it is set by what measured bases leave.
P_LEFT = 0.5
# The scale of the remainder's process and vague bases, as measured on real visits: what
# the sources leave there is nearly white. The rest of its prior has a source's scale.
REMAINDER_SCALE = 0.1
P_QUIET_REMAINDER = 0.95
LARGEST_IN_WINDOWS = 30.0  # likewise; a line in each window hides much more of it
SMALLEST_RMS_FOR_GRID = 0.5  # so that the grid of a weak source passes the white noise
# An excess variance under this, over sqrt(samples), is within three standard errors of
# zero. The prior's scale is never set lower.
UNDETECTABLE_VARIANCE = 4.0
# Ratios of neighbouring amplitudes. The evidence depends more sharply on that of a
# process, which has many degrees of freedom, than on that of a few columns.
PROCESS_AMPLITUDE_STEP = 1.75
BASIS_AMPLITUDE_STEP = 2.5

# Gaussian processes: K in equation (4) of the model.

SHORTEST_SCALE_CADENCES = 1.5  # anything faster looks white
SHORTEST_SCALE_DURATIONS = 0.01  # and anything faster averages out over the event
LONGEST_SCALE_DURATIONS = 20  # anything slower is a trend during the event
LEAST_SCALE_RANGE = 4  # longest over shortest, so that a short series has a choice
# How many time scales each kernel has, which also sets its share of the prior.
EXPONENTIAL_SCALES = 5
MATERN_SCALES = 6
GAUSSIAN_SCALES = 6
# The Gaussian kernel is for slow drifts: its scales are the longest over these.
GAUSSIAN_SCALE_DIVISORS = (50, 3)
WANDERING_PERIODS = 2  # the strongest few, since each adds kernels to every model
QUALITY_FACTORS = (2.5, 10.0)  # phase is kept for about one cycle, or for three

# Bases from the time stamps: B in equation (4). Each P_ is the chance of presence.

P_SLOPE = 0.25  # the commonest trend
P_SLOPE_IN_ORBITS = 0.5  # commoner still in Hubble's visits, as measured
P_CURVATURE = 0.15  # less, since a smooth process can stand in for it
CURVATURE_DEGREE = 6  # higher degrees are left to the processes
TAPERED_DEGREE = 4  # one member of a polynomial basis ends here,
TAPER = 0.4  # and each degree above the second shrinks its width by this
ROLL_OFF = 0.55  # another falls as a Gaussian of this share of the highest degree
P_SETTLING_RAMP = 0.15
SETTLING_SCALES = (0.008, 0.5, 8)  # least, most (in spans) and count; slower is a slope
P_RESTART = 0.3  # high, since it is offered only if the series does pause
RESTART_SCALES = (0.3, 1.0, 2.5, 6.0)  # samples
RESTART_MEMBERS = ((1, 0, 0, 0), (1, 1, 0, 0), (1, 1, 1, 1))  # one sample, to several
P_ALTERNATION = 0.15  # as measured, beside the direction of a scan as a regressor
P_ALTERNATION_MANY_ORBITS = 0.1  # less, since it then has one member and not three
MOST_ORBITS = 24  # more stretches are not one visit, and would need too many columns
# High, since the guide stars are found anew in each orbit, and a few random offsets can
# pass for a trend and a depth. At 0.25 the rare errors of simulated visits were larger.
P_ORBIT_OFFSETS = 0.5
# Widths of (offsets, slopes). What drifts within an orbit also drifts between them,
# so no slopes come alone.
ORBIT_OFFSET_MEMBERS = ((1, 0), (1, 1.5))
P_ORBIT_PHASE = 0.6  # measured; the telescope's focus follows its thermal cycle
ORBIT_PHASE_DEGREE = 8  # above CURVATURE_DEGREE, since every orbit measures it anew
P_ORBIT_RAMP = 0.7  # measured; charge traps fill again in each orbit
ORBIT_RAMP_SCALES = (0.03, 0.6, 6)  # least, most (in visible stretches) and count
REPEATING_ORBITS = 3  # a random drift does not take the same course in so many orbits
P_FIRST_RAMPS = 0.1  # the traps start empty, so the first orbits differ
FIRST_RAMP_SCALES = (0.08, 0.3)  # a fast and a slow trap, in visible stretches
FIRST_RAMP_MEMBERS = ((1, 1, 0, 0), (1, 1, 0.3, 0.3))  # first orbit; weaker second too
LOW_ORBIT_PERIOD = 95.6 / 1440  # days; Hubble's
LOW_ORBIT_TOLERANCE = 0.08  # relative; it admits periods of 88 to 103 minutes
P_REGRESSOR = 0.8  # high, since the user had a reason to give it

# Bases located in the data. A threshold only nominates a candidate, and the evidence
# then judges it, so thresholds are low.

MOST_CANDIDATES = 4  # steps, and oscillations, over all sources; it bounds the cost
SEARCH_TREND_DEGREE = 3  # of the polynomial taken out first, lest trends be nominated
STEPS_PER_SOURCE = 3  # by matched filter, besides the largest jump
STEP_THRESHOLD = 3.3  # sigma; Gaussian noise passes it at one place in a thousand
STEP_SEPARATION = 3  # samples; closer steps are covered by each other's offsets
STEP_OFFSETS = (-4, -2, -1, 0, 1, 2, 4)  # samples; the place found is uncertain
STEP_WINDOWS = 6  # the fewest windows in a series that give a usable scatter
EXPECTED_STEPS = 0.6  # in a source, spread evenly over its samples
P_STEP_AT_MOST = 0.3  # binds only in a very short series
WAVES_PER_SOURCE = 2
WAVE_THRESHOLD = 2  # over ln(frequencies), which noise passes in exp(-2) of series
WAVE_SEPARATION = 0.7  # cycles in the series; closer frequencies are not resolved
CONTINUUM_WIDTH = 21  # independent frequencies; one line cannot move their median
# Fewer cycles than these, in the series or between gaps, may be any smooth noise.
FEWEST_CYCLES = 3.5
FEWEST_CYCLES_BETWEEN_GAPS = 2.5
LONG_GAP = 0.05  # of the span
HARMONICS = 4  # that an oscillation's basis holds, the fundamental included
HARMONIC_HALF_WIDTH = 2.5  # cycles in the series; covers a peak and its side lobes
P_OSCILLATION = 0.3  # spread evenly over the logarithm of frequency
# Columns: the wave, its linear and quadratic modulation, and harmonics 2 to 4.
OSCILLATION_MEMBERS = (
    (1, 0.05, 0, 0, 0, 0),  # steady, but for the error of its frequency
    (1, 0.6, 0.6, 0, 0, 0),  # wandering in amplitude and phase
    (1, 0.05, 0, 0.5, 0.3, 0.2),  # a sawtooth, roughly
)
P_SPOT = 0.3  # spread evenly over the transit
SPOT_PLACES = 41  # so that they are as far apart as the narrowest spot is wide
SPOT_WIDTHS = (0.025, 0.05, 0.1)  # durations; a crossing lasts about as long as ingress
SPOT_THRESHOLD = 4  # sigma; noise passes it in under 1% of searches
SPOT_FEWEST_SAMPLES = 8  # in transit; with fewer a spot is a spike
# High, since noise does not pass the threshold, and a few free samples cost nothing.
# A spike that is left in would hide the source's slow noise.
P_SPIKES = 0.3
SPIKE_THRESHOLD = 5.5  # sigma; Gaussian noise all but never reaches it
SPIKE_WINDOW = 9  # samples in the running median, which ignores up to four bad ones
MOST_SPIKES = 8  # more are a kind of noise and not accidents

# Windows of a long light curve.

POOLED_SAMPLES = 10  # what the common noise level counts for, in each window's own
KEPT_PROBABILITY = 0.99  # the models that hold the rest are dropped, to save fits

# The floor of each channel's white noise: equation (2) of the model.

# The other channels predict the shared part only as well as their own noise allows, so
# the unshared scatter overstates the noise. It does so by less than this factor unless
# one channel holds two thirds of all that is known of a source.
FLOOR_SHARE_OF_UNSHARED = 0.6
# The same for the median channel, which holds far less.
FLOOR_SHARE_OF_TYPICAL = 0.85
# Even where all is shared, as in a simulation without noise, weights must stay finite.
FLOOR_SHARE_OF_TOTAL = 0.02
# Resampling or overlapping bins give adjacent channels some of the same photons, which
# are noise and no source. Neighbours are left out if this many predictors remain.
FLOOR_FEWEST_PREDICTORS = 5
# This many channels show every strong source, and more would only cost time.
FLOOR_MOST_PREDICTORS = 48
# With fewer samples for each predictor, the fit would remove the noise itself.
FLOOR_SAMPLES_PER_PREDICTOR = 4
# This many samples are enough to measure a scatter to 3%.
FLOOR_MOST_SAMPLES = 2000

# Factor analysis: equation (2) of the model.

# The weight of the typical channel's variance in a channel's own, per unit of leverage.
# A channel that is a source by itself leaves no residual, and would otherwise give 0/0.
FACTOR_SHRINKAGE = 0.1
# The noise has settled when no two channels' weights change by this much in ratio.
FACTOR_TOLERANCE = 0.01
# Factors whose variances are within this ratio enter together, since the data hardly
# tell their directions apart.
FACTOR_TIE_RATIO = 1.5
# The search is repeated if a repair moves a value by this many standard deviations.
# A smaller move is like the noise, and cannot have made a direction.
FACTOR_REPAIR_TOLERANCE = 2.0

# Pooling the channels' noise: equation (2b) of the model.

POOLED_FEWEST_CHANNELS = 4  # fewer cannot show how well the supplied errors hold
# How far ln(variance) may scatter about the supplied pattern; all are equally likely.
NOISE_SCATTERS = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
# About one channel in a spectrum has a hot pixel or a stellar line, and scatters more.
P_STRAY_NOISE = 0.07
STRAY_NOISE_SCATTER = 1.0

# Which directions are sources: equation (3) of the model.

# The margin above the Marchenko-Pastur edge, in units of the Tracy-Widom scale. An
# eigenvalue of pure noise passes it about once in 400 tests.
EDGE_TRACY_WIDOM_MARGIN = 2.8
# Each source costs a search over models; further ones are modelled with the remainder.
RANK_LIMIT = 24
# With fewer samples for each source, too few are left to measure the noise.
RANK_SAMPLES_PER_SOURCE = 5
# Subtracting a common curve robs one direction of its noise. The least eigenvalue is
# taken for such a one if it is below this share of the next. Noise seldom leaves such a
# gap when there are at least so many eigenvalues, and so many samples for each.
ROBBED_EIGENVALUE_RATIO = 0.5
ROBBED_FEWEST_EIGENVALUES = 8
ROBBED_SAMPLES_PER_EIGENVALUE = 2
# Each search for slow sources keeps one in this many of the last one's cosine modes. A
# finer ladder would add tests, and so false alarms, for little gain in sensitivity.
SLOW_BAND_RATIO = 3

# Faults of single channels.

# A channel that holds most of a direction is tried as a source by itself.
FAULT_SUSPECT_LEVERAGE = 0.5
# If more than this share of the channels seem faulty, the red noise is common to all,
# and belongs to the remainder.
FAULT_LARGEST_SHARE = 0.6
# The numbers of slowest cosine modes in which a channel is tested for excess power:
# a drift, a slow wander and a faster one.
FAULT_BANDS = (4, 12, 36)
# A band is tested only if the whole, which is its reference, is this many times wider.
FAULT_MODES_PER_BAND = 3
# The chance, in each band, that any channel of pure noise is called red (Bonferroni).
FAULT_FALSE_ALARM = 0.01

# The red noise, independent between channels, that the search for directions allows.

# The Lorentzian's height over the white level: least, greatest and number of values.
# They run from what pooled channels can just show to noise that is wholly red.
RED_SPECTRUM_HEIGHTS = (0.1, 1e4, 24)
# The number of corner frequencies tried, and the highest as a share of all the modes.
# A higher corner could not be told from white noise.
RED_SPECTRUM_CORNERS = 8
RED_SPECTRUM_HIGHEST_CORNER = 0.25
# The log prior odds against red noise, which pay for choosing its two parameters.
RED_SPECTRUM_PENALTY = 4.0
# The red part is multiplied by this, because it is known only roughly.
RED_SPECTRUM_ALLOWANCE = 2.0
# The spectrum has settled when it changes by this share, well within that allowance.
RED_SPECTRUM_TOLERANCE = 0.1

# Missing values and outliers.

# The principal components that fill gaps when no sources are known. The first guess of
# factor analysis uses fewer, so that it does not invent the directions later found.
FILL_RANK = 6
FILL_FIRST_RANK = 2
# The least prior variance of a source, over that of the white noise. A weak source's
# measured excess can be negative.
FILL_LEAST_SOURCE_VARIANCE = 0.05
# The prior variance of a channel's own terms, over their mean square in all channels.
# It is wide enough to leave alone a term that the channel's samples measure.
FILL_TERM_ALLOWANCE = 10.0
# Gaussian noise passes this many standard deviations once in 1.7 million values.
REPAIR_OUTLIER_SIGMA = 5.0
# The samples in the running level and scatter: enough that one outlier moves them
# little, and few enough to follow red noise.
REPAIR_WINDOW = 15
# Values are capped at this many standard deviations in the running scatter, so that an
# outlier does not hide itself.
REPAIR_CAP_SIGMA = 3.0
# Projection smears an outlier over the other channels, more weakly. So only values
# above this share of the worst at their time are marked.
REPAIR_SHARE_OF_WORST = 0.8

# The pattern of the white noise's variance in time.

# Squared steps are capped at this many times their mean (five standard deviations), so
# that one jump does not pass for a noisy stretch.
PATTERN_STEP_CAP = 25.0
# The smoothing widths tried, as the number of them that span the series.
PATTERN_WIDTHS_PER_SERIES = (6, 20, 60)
# A width must span this many values, over all channels, to measure a variance.
PATTERN_FEWEST_VALUES = 20
# A narrower kernel, in samples, has little weight beyond the three steps left out.
PATTERN_LEAST_WIDTH = 3.0
# The log prior odds against the supplied pattern, and against a measured one. The
# second is larger because a measured pattern is noisy, and is the best of several.
PATTERN_SUPPLIED_PENALTY = 1.0
PATTERN_MEASURED_PENALTY = 4.0

# The sources' models in time.

# Rounds of improving the de-mixing and the models in turn. Each costs a full search.
DEMIXING_REFINEMENTS = 2

# Witnesses: equations (15) and (16) of the model.

MEDIAN_SIZE = 0.6745  # of Gaussian noise, in standard deviations
# Each witnessed source is one more basis to search, and one more coefficient to fit.
MOST_WITNESSED = 6
WITNESS_SAMPLES_EACH = 10
# A direction of which one witness holds more than this is that witness's own fault.
WITNESS_LARGEST_SHARE = 0.6
# A principal component is used only if fitting its weights enlarges it by less than
# this share, so that the correction is small. Weaker ones are found by matching.
WITNESS_OVERFIT = 0.3
WITNESS_MATCH_SIGMA = 4.0  # a few guides are tried, and a false one costs precision
WITNESS_LINE_SIGMA = 4.0  # noise passes it in one witness of 16,000
# The rms of a planet's depth within a bin: least, most and number of values tried, and
# the size above which its prior falls. Hot Jupiters' lines reach a few hundred ppm.
FINE_STRUCTURE = (5e-6, 1e-2, 24)
USUAL_FINE_STRUCTURE = 3e-4
# A sum whose variance is this many times its noise's is a regressor, since that noise
# no longer matters. A weaker one joins the channels.
WITNESS_AS_REGRESSOR = 100.0
# Beside two such sums, one of this variance is a regressor too. That widens the errors.
# It was chosen on one real visit with a large drift, where they were too small without.
WITNESS_BESIDE_STRONG = 10.0
# A source's course is mended by the witnesses under a prior of this many times the
# variance that its model in time gives, so that they prevail where the two disagree.
WITNESS_PRECEDENCE = 10.0
P_WITNESS = 0.6  # a source of the witnesses is likely, though not sure, to reach a bin
P_STATE_VECTOR = 0.3  # less for the trace's position and the like, which nobody chose
P_SCAN = 0.95  # each channel has a level of its own in each direction of a scan
