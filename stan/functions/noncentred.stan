// The per-event models' discrepancies, from coordinates u that are close to standard normal whatever their sizes are.
// docs/coordinates.md derives this.

/**
 * Each peak's discrepancy, e = E[e | residuals, earlier e] + SD[e | the same] u. Adds the log Jacobian to the target.
 * The normal is that of the summaries: residual ~ normal(e, sqrt(sampling)), with e as in shared_errors().
 */
vector noncentred_lp(vector u, vector residual, vector own, vector shared, vector sampling, array[] int group_end) {
  vector[rows(u)] weight = shared ./ (own + sampling);  // of a residual, in its group's common part
  vector[rows(u)] loading = weight .* sampling;         // of the common part, in e
  vector[rows(u)] alone = own .* sampling ./ (own + sampling);
  vector[rows(u)] e = own .* residual ./ (own + sampling);
  vector[rows(u)] spread;
  if (size(group_end) == rows(u)) {
    vector[rows(u)] common_variance = 1 ./ (1 + weight .* shared);
    spread = sqrt(alone + squared(loading) .* common_variance);
    e += loading .* weight .* residual .* common_variance + spread .* u;
  } else {
    for (k in 1:size(group_end)) {
      int first = k == 1 ? 1 : group_end[k - 1] + 1;
      real common_variance = inv(1 + dot_product(weight[first:group_end[k]], shared[first:group_end[k]]));
      real common = dot_product(weight[first:group_end[k]], residual[first:group_end[k]]) * common_variance;
      for (i in first:group_end[k]) {
        spread[i] = sqrt(alone[i] + square(loading[i]) * common_variance);
        e[i] += loading[i] * common + spread[i] * u[i];
        common += loading[i] * common_variance / spread[i] * u[i];
        common_variance *= alone[i] / square(spread[i]);
      }
    }
  }
  target += sum(log(spread));
  return e;
}

/** What is added to each peak's mean mu. Adds its prior to the target. */
vector mean_shifts_lp(vector u, vector mu, vector seen_mean, vector seen_variance, vector n_mean, real nonlinearity,
                      real offset_error, array[] int group_end) {
  vector[rows(u)] own = square(offset_error) * seen_variance;
  vector[rows(u)] shared = nonlinearity * seen_mean;
  vector[rows(u)] shift = noncentred_lp(u, seen_mean - mu, own, shared, seen_variance ./ n_mean, group_end);
  target += shared_errors(shift, own, shared, group_end);
  return shift;
}

/** The log of the factor on each peak's variance v. Adds its prior to the target. */
vector log_factors_lp(vector u, vector v, vector seen_variance, vector n_variance, real variance_error,
                      array[] int group_end) {
  vector[rows(u)] shared = rep_vector(variance_error / sqrt(2), rows(u));
  vector[rows(u)] own = squared(shared);
  vector[rows(u)] log_factor = noncentred_lp(u, log(seen_variance ./ v), own, shared, 2 * inv(n_variance), group_end);
  target += shared_errors(log_factor, own, shared, group_end);
  return log_factor;
}
