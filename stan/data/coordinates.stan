// The sampler moves in z. theta = origin + whitening * z has unit curvature at the posterior mode.
int<lower=1> D;
vector[D] origin;
matrix[D, D] whitening;

// x = centre + width * theta[free], and theta is standard logistic. A fixed coordinate has width 0.
int<lower=X_VARIANCE_ERROR()> S;
vector[S] centre;
vector<lower=0>[S] width;
array[S] int<lower=1> free;
int<lower=1, upper=D> A;  // how many of x are free; the rest of theta is a per-event model's discrepancies

// The case of functions/parameterisation.stan.
int<lower=BEADS_ALONE(), upper=BACKGROUND_SHOT_OPEN()> evidence;
int<lower=UNKNOWN(), upper=RESTORED()> baseline;
int<lower=0, upper=1> has_blank;
int<lower=0, upper=1> omega_last;            // omega takes a share of the noise that the other terms leave
int<lower=0, upper=1> direct;                // sigma_t2 and sigma_s2 are coordinates of their own
array[SIZE()] int<lower=0, upper=1> pinned;  // by parameter: known so well that it is a coordinate of its own
real<lower=0> power;                         // the label grows as a bead's volume to this power
real<lower=0> middle_gain;                   // at which floor and omega are summed
real<lower=0> over_subtraction;              // how far below zero the instrument may have put the baseline
