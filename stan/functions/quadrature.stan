// The full model's density of an event that lies d from its peak's mean. With e = G (F - mu_b), in the file's units:
//   e     ~ normal(0, sqrt(beads))                                beads = G^2 sigma_b2    shot   = G sigma_s2
//   d | e ~ normal(e, sqrt(shot max(light + e, 0) + steady))      light = G (mu_b + B)    steady = omega + rounding
// The approximate model puts e = 0 in that variance, which is then `noise`. With total = beads + noise, it has
//   e | d ~ normal(d beads / total, sqrt(beads noise / total))

/** k copies of x, one after another. */
vector tiled(vector x, int k) {
  return to_vector(rep_matrix(x, k));
}

/** The sum of the pieces of length n that x is made of. */
vector folded(vector x, int n) {
  return to_matrix(x, n, rows(x) %/% n) * rep_vector(1, rows(x) %/% n);
}

/** The approximate model's log density. */
vector normal_part(vector d, real total) {
  return -0.5 * (log(2 * pi() * total) + squared(d) / total);
}

/**
 * log p(d), by Gauss-Hermite quadrature about the approximate normal for e given d, for many peaks at once.
 * Each d has its own rule: `nodes` and `weights` are in pieces as long as d.
 */
vector hermite_marginal(vector d, vector beads, vector shot, vector light, vector steady, vector nodes,
                        vector weights) {
  int n = rows(d);
  int k = rows(nodes) %/% n;
  vector[n] noise = shot .* light + steady;
  vector[n] total = beads + noise;
  vector[n * k] left = tiled(d .* noise ./ total, k) - nodes .* tiled(sqrt(beads .* noise ./ total), k);  // d - e
  vector[n * k] precision = 1 ./ (tiled(shot, k) .* fmax(tiled(light + d, k) - left, 0) + tiled(steady, k));
  vector[n * k] terms = weights .* sqrt(precision) .* exp(0.5 * squared(left) .* (tiled(1 ./ noise, k) - precision));
  return log(folded(terms, n) .* sqrt(noise ./ (2 * pi() * total))) - 0.5 * squared(d) ./ total;
}

/** log p(d) for one peak, split where the light reaches zero: a closed form below, and a rule on (0, 1) above. */
vector split_marginal(vector d, real beads, real shot, real light, real steady, vector nodes, vector weights) {
  int n = rows(d);
  int k = rows(nodes);
  real dark = beads + steady;
  vector[n] below = exp(normal_part(d, dark))
                    .* erfc((light + d * (beads / dark)) / sqrt(2 * beads * steady / dark)) / 2;
  // Beyond `low` and `high`, one of the two normal factors makes the integrand negligible.
  vector[n] guess = fmax(d * (beads / (beads + shot * light + steady)), -light);
  vector[n] reach = 56 + squared(guess) / beads + squared(d - guess) ./ (shot * (light + guess) + steady);
  vector[n] middle = d + reach * (shot / 2);
  vector[n] half = sqrt(reach .* fmax(shot * (light + d) + steady + reach * (square(shot) / 4), 1e-12 * steady));
  vector[n] prior = sqrt(reach * beads);
  vector[n] low = fmax(fmax(middle - half, -prior), -light);
  vector[n] span = fmin(middle + half, prior) - low;
  vector[n * k] e = to_vector(rep_matrix(low, k) + span * nodes');
  vector[n * k] noise = shot * (light + e) + steady;
  vector[n * k] terms = exp(-0.5 * (squared(e) / beads + squared(tiled(d, k) - e) ./ noise)) .* inv_sqrt(noise);
  return log(below + span .* (to_matrix(terms, n, k) * weights) / (2 * pi() * sqrt(beads)));
}

/** log p(d) at every point, by its peak's rule. The four terms are by peak; data/events.stan describes the rest. */
vector log_marginals(vector d, vector beads, vector shot, vector light, vector steady, array[] int point_peak,
                     int H, vector hermite_node, vector hermite_weight,
                     array[] int split_first, array[] int split_last, array[] int rule_first, array[] int rule_last,
                     vector split_node, vector split_weight) {
  vector[rows(d)] log_density;
  if (H > 0) {
    array[H] int peak = point_peak[1:H];
    log_density[1:H] = hermite_marginal(d[1:H], beads[peak], shot[peak], light[peak], steady[peak],
                                        hermite_node, hermite_weight);
  }
  for (k in 1:size(split_first)) {
    int i = point_peak[split_first[k]];
    log_density[split_first[k]:split_last[k]] = split_marginal(
        d[split_first[k]:split_last[k]], beads[i], shot[i], light[i], steady[i],
        split_node[rule_first[k]:rule_last[k]], split_weight[rule_first[k]:rule_last[k]]);
  }
  return log_density;
}

/** The sum over windows of events times log P(inside), where P is the window's rule over the density at its points. */
real log_inside(vector log_density, array[] int window_point, vector window_weight, vector windowed) {
  return dot_product(windowed, log(folded(window_weight .* exp(log_density[window_point]), rows(windowed))));
}

/** The sum of log p(d, u) over one peak's events, where u is how many SDs e lies from its approximate mean given d. */
real log_joint(vector d, vector u, real beads, real shot, real light, real steady) {
  real noise = shot * light + steady;
  real total = beads + noise;
  vector[rows(d)] left = d * (noise / total) - u * sqrt(beads * noise / total);  // d - e
  vector[rows(d)] lit = light + d - left;
  // This is fmax(lit, 0), in half of stanli's time. CmdStan 2.27 has no abs() of a vector.
  vector[rows(d)] v = (shot / 2) * (lit + sqrt(squared(lit))) + steady;
  return -0.5 * (rows(d) * log(2 * pi() * total / noise) + dot_self(d) / total + dot_self(u) + sum(log(v))
                 + dot_product(left, left ./ v) - dot_self(left) / noise);
}
