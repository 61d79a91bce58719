// The approximate model. A bead of population j carries F fluorophores, and a detector at gain G reports X:
//   F ~ normal(mu_b, sqrt(sigma_b2))
//   X ~ normal(mu, sqrt(v))
// Every peak is normal, so its count, mean and variance are all that the likelihood needs.
functions {
#include functions/names.stan
#include functions/parameterisation.stan
#include functions/summaries.stan
}
data {
#include data/coordinates.stan
#include data/peaks.stan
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

  theta ~ logistic(0, 1);
  if (strict) {
    target += sum(normal_summaries(seen_mean, seen_variance, n_mean, n_variance, mu, v));
  } else {
    target += mean_discrepancy(seen_mean - mu, inv(n_mean), seen_mean, seen_variance, nonlinearity, offset_error,
                               group_end);
    target += variance_discrepancy(log(seen_variance ./ v), 2 * inv(n_variance), variance_error, group_end);
  }
  if (L > 0) {
    target += led_levels(led_variance, led_n_variance, exp(x[led_gain_at]) .* led_mean, exp(x[led_floor_at]), sigma_s2,
                         variance_error);
  }
  if (O > 0) {
    outside_value ~ normal(p[outside_at], outside_sd);
  }
}
