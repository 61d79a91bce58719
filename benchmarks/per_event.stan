// The speed baseline: the approximate model with its likelihood written per event, as the paper states it.
// It has the product's coordinates and whitening, so that the ratio shows only what the summaries save.
functions {
#include functions/names.stan
#include functions/parameterisation.stan
#include functions/summaries.stan
}
data {
#include data/coordinates.stan
#include data/peaks.stan
  int<lower=1> N;
  vector[N] X;
  array[N] int<lower=1, upper=P> peak;
}
parameters {
  vector[D] z;
}
model {
  vector[D] theta = origin + whitening * z;
  vector[S] x = centre + width .* theta[free];
  vector[SIZE()] p = parameters_at(x, evidence, baseline, has_blank, omega_last, direct, pinned, power, middle_gain,
                                   over_subtraction);
  vector[P] G = exp(x[gain_at]);
  vector[P] c_j = append_row(p[P_C_DIMMEST()] + above .* exp(x[height_at]), 0)[population];
  vector[P] mu_b = c_j + p[P_K_A()];
  vector[P] sigma_b2 = squared(mu_b) * p[P_SIGMA_V2()] + c_j * p[P_SIGMA_T2()];
  vector[P] mu = G .* (mu_b + p[P_B_MEAN()]);
  vector[P] v = squared(G) .* (sigma_b2 + p[P_SIGMA_S2()] * (mu_b + p[P_B()])) + p[P_OMEGA()];

  theta ~ logistic(0, 1);
  X ~ normal(mu[peak], sqrt(v)[peak]);
}
