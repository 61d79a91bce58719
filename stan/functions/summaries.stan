// Log likelihoods of peak summaries, up to constants. A group is the replicates of one population at one setting.

/** square(x). In stanli a product of vectors costs a tenth of what a function of one does. */
vector squared(vector x) {
  return x .* x;
}

/**
 * The paper's log likelihood of each peak's events under normal(mu, sqrt(v)), from their mean and variance:
 *   -(n_mean (seen_mean - mu)^2 / v + n log(v / seen_variance) + n_variance (seen_variance / v - 1)) / 2
 * In the paper all three counts are the number of events. One of the n logarithms is the mean's, which stays whole
 * however little the variance weighs.
 */
vector normal_summaries(vector seen_mean, vector seen_variance, vector n_mean, vector n_variance, vector mu,
                        vector v) {
  vector[rows(v)] n = n_variance + fmax(1 - n_variance ./ n_mean, 0);
  return -0.5 * (n_mean .* squared(seen_mean - mu) ./ v + n .* log(v ./ seen_variance)
                 + n_variance .* (seen_variance ./ v - 1));
}

/** In each group, error ~ multi_normal(0, diag(own) + shared shared'), by the Sherman-Morrison formula. */
real shared_errors(vector error, vector own, vector shared, array[] int group_end) {
  real total;
  if (size(group_end) == rows(error)) {
    vector[rows(error)] both = own + squared(shared);
    total = -0.5 * sum(log(both) + squared(error) ./ both);
  } else {
    vector[rows(error)] precisions = squared(shared) ./ own;
    vector[rows(error)] scores = shared .* error ./ own;
    total = -0.5 * sum(log(own) + squared(error) ./ own);
    for (k in 1:size(group_end)) {
      int first = k == 1 ? 1 : group_end[k - 1] + 1;
      real precision = 1 + sum(precisions[first:group_end[k]]);
      total += 0.5 * (square(sum(scores[first:group_end[k]])) / precision - log(precision));
    }
  }
  return total;
}

/** Errors in the means: own = seen_variance (sampling + offset_error^2), and shared = nonlinearity seen_mean. */
real mean_discrepancy(vector error, vector sampling, vector seen_mean, vector seen_variance, real nonlinearity,
                      real offset_error, array[] int group_end) {
  return shared_errors(error, seen_variance .* (sampling + square(offset_error)), nonlinearity * seen_mean, group_end);
}

/** Errors in the log variances: own = sampling + variance_error^2 / 2, and shared^2 is the other half. */
real variance_discrepancy(vector error, vector sampling, real variance_error, array[] int group_end) {
  real half = square(variance_error) / 2;
  return shared_errors(error, sampling + half, rep_vector(sqrt(half), rows(error)), group_end);
}

/**
 * LED levels, where `drive` is the gain times a level's light above the dimmest:
 *   log(seen_variance) ~ normal(log(sigma_s2 drive + led_floor), sqrt(2 / n_variance + variance_error^2))
 */
real led_levels(vector seen_variance, vector n_variance, vector drive, vector led_floor, real sigma_s2,
                real variance_error) {
  vector[rows(drive)] spread = 2 * inv(n_variance) + square(variance_error);
  return -0.5 * sum(log(spread) + square(log(seen_variance ./ (sigma_s2 * drive + led_floor))) ./ spread);
}
