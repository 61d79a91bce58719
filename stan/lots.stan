// Two bead lots on one instrument, under the approximate model. They share its noise and, at one setting, each peak's
// nonlinearity.
//
// p is the lot midway between the two, so that neither is favoured. Every run has a gain and a baseline of its own.
// The data cannot tell a lot's mean drift from its brightness, so that part is drawn after sampling.
functions {
#include functions/names.stan
#include functions/parameterisation.stan
#include functions/summaries.stan

  // Further places in x. A ratio or a difference is the candidate's against the reference's.
  int X_REPEATABILITY() { return 12; }     // log of the relative error of a peak's mean from run to run
  int X_SIGMA_V2_RATIO() { return 13; }    // its log
  int X_LINEAR_RATIO() { return 14; }      // its log
  int X_BLANK_DIFFERENCE() { return 15; }  // of the dimmest peaks' means
}
data {
#include data/coordinates.stan
#include data/peaks.stan

  array[J] int<lower=1, upper=S> candidate_height_at;  // as height_at, which is the reference's
  array[P] int<lower=1, upper=2> lot;                  // the reference, or the candidate
  array[P] int<lower=1, upper=2 * J + 1> c_at;         // place in to_vector(c); the one after the last for a blank
  array[P] int<lower=1, upper=S> baseline_at;          // place in x of the run's baseline
}
transformed data {
  vector[2] side = [-1, 1]';  // of each lot, from the middle
}
parameters {
  vector[D] z;
}
transformed parameters {
  // The sampler's coordinates, and the parameters p that they stand for: see docs/coordinates.md.
  vector[D] theta = origin + whitening * z;
  vector[S] x = centre + width .* theta[free];
  vector[SIZE()] p = parameters_at(x, evidence, baseline, has_blank, omega_last, direct, pinned, power, middle_gain,
                                   over_subtraction);

  // The instrument.
  vector[P] G = exp(x[gain_at]);
  real B = p[P_B()];
  real B_mean = p[P_B_MEAN()];
  real sigma_s2 = p[P_SIGMA_S2()];
  real omega = p[P_OMEGA()];

  // Each lot. (1 + tanh(r / 2)) / (1 - tanh(r / 2)) = exp(r), so these have the middle lot's as their mean.
  vector[2] sigma_v2 = p[P_SIGMA_V2()] * (1 + side * tanh(x[X_SIGMA_V2_RATIO()] / 2));
  vector[2] linear = (sigma_s2 + p[P_SIGMA_T2()] + 2 * power * p[P_K_A()] * p[P_SIGMA_V2()])
                     * (1 + side * tanh(x[X_LINEAR_RATIO()] / 2));
  // Blanks differ by their autofluorescence, and other dimmest peaks by their label.
  vector[2] k_a = p[P_K_A()] + (has_blank * side / 2) * x[X_BLANK_DIFFERENCE()];
  vector[2] c_dimmest = p[P_C_DIMMEST()] + ((1 - has_blank) * side / 2) * x[X_BLANK_DIFFERENCE()];
  vector[2] sigma_t2 = linear - sigma_s2 - 2 * power * k_a .* sigma_v2;
  matrix[J, 2] c = rep_matrix(c_dimmest', J)
                   + append_col(above .* exp(x[height_at]), above .* exp(x[candidate_height_at]));

  // How far a real peak may stray from the model.
  real nonlinearity = strict ? 0.0 : exp(x[X_NONLINEARITY()]);
  real offset_error = strict ? 0.0 : exp(x[X_OFFSET_ERROR()]);
  real variance_error = strict ? 0.0 : exp(x[X_VARIANCE_ERROR()]);
  real repeatability = strict ? 0.0 : exp(x[X_REPEATABILITY()]);
}
model {
  // For each peak, the mean and variance of F, and then of X.
  vector[P] c_j = append_row(to_vector(c), 0)[c_at];
  vector[P] mu_b = c_j + k_a[lot];
  vector[P] sigma_b2 = squared(power * c_j + k_a[lot]) .* sigma_v2[lot] + c_j .* sigma_t2[lot];
  vector[P] mu = G .* (mu_b + B_mean) + x[baseline_at];
  vector[P] v = squared(G) .* (sigma_b2 + sigma_s2 * (mu_b + B)) + omega;

  theta ~ logistic(0, 1);
  if (strict) {
    target += sum(normal_summaries(seen_mean, seen_variance, n_mean, n_variance, mu, v));
  } else {
    // An error that is new in every run adds to a mean's sampling error.
    vector[P] sampling = inv(n_mean) + squared(repeatability * seen_mean) ./ seen_variance;
    target += mean_discrepancy(seen_mean - mu, sampling, seen_mean, seen_variance, nonlinearity, offset_error,
                               group_end);
    target += variance_discrepancy(log(seen_variance ./ v), 2 * inv(n_variance), variance_error, group_end);
  }
}
