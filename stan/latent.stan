// The latent model. A bead of population j carries F fluorophores, and a detector at gain G reports X:
//   F     ~ normal(mu_b, sqrt(sigma_b2))
//   X | F ~ normal(G (F + B_mean), sqrt(G^2 sigma_s2 max(F + B, 0) + omega))
// This is the full model, with each event's F sampled. F is the bead as it was lit: the package takes the
// illumination out of its draws afterwards.
functions {
#include functions/names.stan
#include functions/parameterisation.stan
#include functions/summaries.stan
#include functions/noncentred.stan
#include functions/quadrature.stan
}
data {
#include data/coordinates.stan
#include data/peaks.stan
#include data/events.stan

  // The events, and for each peak how many come before its own, and how many are its own.
  int<lower=0> N;
  vector[N] X;
  array[P] int<lower=0> events_before;
  array[P] int<lower=0> events;
}
parameters {
  // After the first D comes each event's F, centred and scaled by the approximate model's normal for it.
  vector[D + N] z;
}
transformed parameters {
  // The sampler's coordinates, and the parameters p that they stand for: see docs/coordinates.md.
  vector[D] theta = origin + whitening * z[1:D];
  vector[S] x = centre + width .* theta[free];
  vector[SIZE()] p = parameters_at(x, evidence, baseline, has_blank, omega_last, direct, pinned, power, middle_gain,
                                   over_subtraction);

  // The bead lot.
  vector[J] c = p[P_C_DIMMEST()] + above .* exp(x[height_at]);  // label of each population but the blank
  real k_a = p[P_K_A()];                                        // autofluorescence
  real sigma_v2 = p[P_SIGMA_V2()];                              // variance of volume and illumination
  real sigma_t2 = p[P_SIGMA_T2()];                              // labelling variance per unit of label

  // The instrument.
  vector[P] G = exp(x[gain_at]);    // gain of each peak's run
  real B = p[P_B()];                // background light
  real B_mean = p[P_B_MEAN()];      // the part of B that stays in the signal; the paper has all of it
  real sigma_s2 = p[P_SIGMA_S2()];  // shot-noise variance per unit of light
  real omega = p[P_OMEGA()];        // variance that does not depend on gain

  // How far a real peak may stray from the model.
  real nonlinearity = strict ? 0.0 : exp(x[X_NONLINEARITY()]);
  real offset_error = strict ? 0.0 : exp(x[X_OFFSET_ERROR()]);
  real variance_error = strict ? 0.0 : exp(x[X_VARIANCE_ERROR()]);
}
model {
  // For each peak, the mean and variance of F, and then of X. The paper has power = 1; a background run has F = 0.
  vector[P] c_j = append_row(c, 0)[population];
  vector[P] mu_b = bead .* (c_j + k_a);
  vector[P] sigma_b2 = bead .* (squared(power * c_j + k_a) * sigma_v2 + c_j * sigma_t2);
  vector[P] mu = G .* (mu_b + B_mean);
  vector[P] v = squared(G) .* (sigma_b2 + sigma_s2 * (mu_b + B)) + omega;

  // The terms of X given F, in the file's units: see functions/quadrature.stan.
  vector[P] beads = squared(G) .* sigma_b2 + 1e-12 * seen_variance;  // never 0, since its root is taken
  vector[P] shot = G * sigma_s2;
  vector[P] light = G .* (mu_b + B);
  vector[P] steady = omega + rounding;

  // The discrepancies shift each peak, and multiply its variance by exp(log_factor).
  vector[P] log_factor = rep_vector(0, P);
  vector[P] shrink;  // takes that factor out of an event's distance from mu
  if (!strict) {
    mu += mean_shifts_lp(segment(theta, A + 1, P), mu, seen_mean, seen_variance, n_mean, nonlinearity, offset_error,
                         group_end);
    log_factor = log_factors_lp(segment(theta, A + P + 1, P), v, seen_variance, n_variance, variance_error, group_end);
  }
  shrink = exp(-log_factor / 2);

  theta[1:A] ~ logistic(0, 1);
  for (i in 1:P) {
    if (events[i] > 0) {
      vector[events[i]] d = (segment(X, events_before[i] + 1, events[i]) - mu[i]) * shrink[i];
      target += log_joint(d, segment(z, D + events_before[i] + 1, events[i]), beads[i], shot[i], light[i], steady[i]);
    }
  }
  if (W > 0) {
    vector[Q] d = (point_value - mu[point_peak]) .* shrink[point_peak];
    vector[Q] log_density = log_marginals(d, beads, shot, light, steady, point_peak, H, hermite_node, hermite_weight,
                                          split_first, split_last, rule_first, rule_last, split_node, split_weight);
    target += -log_inside(log_density, window_point, window_weight, windowed);
  }
  // In a window, the factor divides the events' density and the window's probability alike, and cancels.
  target += -dot_product(unwindowed, log_factor) / 2;
  target += dot_product(by_summary,
                        normal_summaries(seen_mean, seen_variance, n_mean, n_variance, mu, v .* exp(log_factor)));
  if (L > 0) {
    target += led_levels(led_variance, led_n_variance, exp(x[led_gain_at]) .* led_mean, exp(x[led_floor_at]), sigma_s2,
                         variance_error);
  }
  if (O > 0) {
    outside_value ~ normal(p[outside_at], outside_sd);
  }
}
