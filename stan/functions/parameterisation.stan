// From the sampler's coordinates x to the model's parameters p: parameters_at(), at the end of this file.
// docs/coordinates.md derives it, and names.stan names the places in x and p.
//
// Beads determine sigma_v2 and three combinations of the other parameters, which shares then split:
//   blank  = B_mean + k_a
//   linear = sigma_s2 + sigma_t2 + 2 power k_a sigma_v2
//   floor  = k_a^2 sigma_v2 + sigma_s2 (k_a + B)           (`floor_` below, since Stan has a function of that name)

/** A share inv_logit(y) of the smaller of two limits, given as reciprocals, that stays smooth where they cross. */
real below_both(real y, real first, real second) {
  real odds = exp(-y);
  real total = first + second;
  return 2 / (total * (1 + odds) + sqrt(square(first - second) + square(total) * odds * (2 + odds)));
}

/** The smaller root of a t^2 - 2 half_b t + c; beyond the vertex if there is none. */
real first_root(real a, real half_b, real c) {
  return c / (half_b + sqrt(fmax(square(half_b) - a * c, 1e-20 * square(half_b))));
}

/** The share y of the noise that grows with gain. Under a kept baseline it cannot pass `kept_limit`. */
real floor_of(real y, real noise, real kept_limit, int baseline) {
  return baseline == KEPT() ? below_both(y, 1 / noise, 1 / kept_limit) : noise * inv_logit(y);
}

/** Completes B, and omega if it comes last, from the `rest` of the noise: rest = sigma_s2 (B - max(B_mean, 0)). */
vector with_background(vector partial, real y, real rest, int omega_last, real middle_gain) {
  vector[SIZE()] p = partial;
  real subtracted = rest;
  if (omega_last) {
    p[P_OMEGA()] = rest * inv_logit(-y) * square(middle_gain);
    subtracted = rest * inv_logit(y);
  }
  p[P_B()] = fmax(p[P_B_MEAN()], 0) + subtracted / p[P_SIGMA_S2()];
  return p;
}

/** Beads alone: no share changes any peak's mean or variance. Each limit is where another parameter reaches its own. */
vector along_ridge(vector x, int baseline, int has_blank, int omega_last, real power, real middle_gain,
                   real over_subtraction) {
  real sigma_v2 = exp(x[X_SIGMA_V2()]);
  real blank = baseline == KEPT() ? exp(x[X_BLANK()]) : x[X_BLANK()];
  real linear = exp(x[X_LINEAR()]);
  real noise = exp(x[X_NOISE()]);
  real floor_ = omega_last ? noise : floor_of(x[X_OMEGA()], noise, linear * blank, baseline);
  real omega = omega_last ? 0.0 : (noise - floor_) * square(middle_gain);
  real light = fmax(blank, 0);
  // sigma_s2 comes before the other shares, so that an LED series fixes one coordinate and bends none.
  real sigma_s2 = baseline == KEPT() ? 0.0 : below_both(x[X_SIGMA_S2()], 1 / linear, light / floor_);
  real c_dimmest = 0;
  real k_a;
  vector[SIZE()] p;
  if (!has_blank) {
    // The three combinations are about the dimmest peak so far. Move them to c = 0.
    real quadratic = square(power) * sigma_v2;
    real limit;
    if (baseline == KEPT()) {
      limit = fmin(blank, first_root(quadratic, quadratic * blank, linear * blank - floor_));
    } else {
      limit = fmin(light + over_subtraction, first_root(quadratic, (linear - sigma_s2) / 2, floor_ - sigma_s2 * light));
    }
    limit = fmin(limit, fmin((linear - sigma_s2) / (2 * quadratic), first_root(quadratic, linear / 2, floor_)));
    c_dimmest = inv_logit(x[X_C_DIMMEST()]) * limit;
    floor_ -= c_dimmest * (linear - quadratic * c_dimmest);
    linear -= 2 * quadratic * c_dimmest;
    blank -= c_dimmest;
  }
  if (baseline == KEPT()) {
    real limit = first_root(sigma_v2 / blank, power * sigma_v2, linear - floor_ / blank);
    k_a = inv_logit(x[X_K_A()]) * fmin(limit, fmin(blank, sqrt(floor_ / sigma_v2)));
    sigma_s2 = (floor_ - square(k_a) * sigma_v2) / blank;
  } else {
    real limit;
    light = fmax(blank, 0);
    limit = fmin(light + over_subtraction, (linear - sigma_s2) / (2 * power * sigma_v2));
    limit = fmin(limit, sqrt((floor_ - sigma_s2 * light) / sigma_v2));
    limit = fmin(limit, 2 * floor_ / (sigma_s2 + sqrt(square(sigma_s2) + 4 * sigma_v2 * floor_)));
    k_a = inv_logit(x[X_K_A()]) * limit;
  }
  {
    real B_mean = blank - k_a;
    real sigma_t2 = linear - sigma_s2 - 2 * power * k_a * sigma_v2;
    p = [k_a, B_mean, B_mean, sigma_v2, sigma_t2, sigma_s2, omega, c_dimmest]';
  }
  if (baseline != KEPT()) {
    real rest = floor_ - square(k_a) * sigma_v2 - sigma_s2 * fmax(k_a, blank);
    p = with_background(p, x[X_OMEGA()], rest, omega_last, middle_gain);
  }
  return p;
}

/** More than beads fixes the ridge: k_a comes first, and `linear` and the noise leave out what its volume adds. */
vector k_a_first(vector x, int evidence, int baseline, int has_blank, int omega_last, int direct, array[] int pinned,
                 real middle_gain, real over_subtraction) {
  int noise_of_background = evidence == BACKGROUND_SHOT_KNOWN() || evidence == BACKGROUND_SHOT_OPEN();
  // Split the dimmest peak's mean: pinned_k_a + bead + B_mean. `bead` is its k_a + c, or its c where k_a is pinned.
  real pinned_k_a = pinned[P_K_A()] ? exp(x[X_K_A()]) : 0.0;
  real has_bead = pinned[P_K_A()] && has_blank ? 0.0 : 1.0;
  real bead_share = has_bead * inv_logit(x[pinned[P_K_A()] ? X_C_DIMMEST() : X_K_A()]);
  real label_share = has_blank || pinned[P_K_A()] ? 0.0 : inv_logit(x[X_C_DIMMEST()]);
  real bead;
  real B_mean;
  real k_a;    // with the label still in it
  real label;  // the part of that which is the dimmest population's c
  real sigma_t2;
  real sigma_s2;
  real omega = 0;
  real rest = 0;
  vector[SIZE()] p;
  if (baseline == UNKNOWN()) {
    bead = bead_share * (fmax(x[X_BLANK()] - pinned_k_a, 0) + over_subtraction);
    B_mean = x[X_BLANK()] - pinned_k_a - bead;
  } else if (baseline == KEPT() && !pinned[P_B()]) {
    bead = bead_share * exp(x[X_BLANK()]);
    B_mean = exp(x[X_BLANK()]) - bead;
  } else {
    bead = has_bead * exp(x[X_BLANK()]);
    B_mean = baseline == KEPT() ? exp(x[X_NOISE()]) : 0.0;
  }
  k_a = pinned[P_K_A()] ? pinned_k_a : bead;
  label = label_share * k_a;

  if (direct) {
    sigma_t2 = exp(x[X_LINEAR()]);
    sigma_s2 = exp(x[X_SIGMA_S2()]);
    omega = exp(x[X_OMEGA()]);
    rest = exp(x[X_NOISE()]);
  } else {
    // Split linear = sigma_s2 + sigma_t2, and floor = sigma_s2 light + label sigma_t2 + rest.
    real linear = exp(x[X_LINEAR()]);
    real light = fmax(B_mean, 0) + (noise_of_background ? 0.0 : k_a);
    real noise = exp(x[X_NOISE()]);
    real floor_ = noise;
    if (pinned[P_OMEGA()]) {
      omega = exp(x[X_OMEGA()]);
    } else if (!omega_last) {
      floor_ = floor_of(x[X_OMEGA()], noise, linear * light, baseline);
      omega = (noise - floor_) * square(middle_gain);
    }
    if (baseline == KEPT() && noise_of_background) {
      sigma_s2 = floor_ / light;
    } else if (baseline == KEPT()) {
      label = label_share * fmin(k_a, floor_ / linear);
      sigma_s2 = (floor_ - label * linear) / (light - label);
    } else {
      // With sigma_s2 open, the data fix the dimmest bead's noise per unit of light, and the share gives that.
      real most_shot = evidence == BACKGROUND_SHOT_OPEN() ? label_share * linear : linear;
      sigma_s2 = below_both(x[X_SIGMA_S2()], 1 / most_shot, light / floor_);
      rest = floor_ - sigma_s2 * light;
      if (evidence == BACKGROUND_SHOT_OPEN()) {
        label = k_a * (most_shot - sigma_s2) / (linear - sigma_s2);
      } else if (evidence == MORE_THAN_BEADS() && !has_blank) {
        label = label_share * fmin(k_a, rest / (linear - sigma_s2));
        rest -= label * (linear - sigma_s2);
      }
    }
    sigma_t2 = linear - sigma_s2;
  }

  p = [k_a - label, B_mean, B_mean, exp(x[X_SIGMA_V2()]), sigma_t2, sigma_s2, omega, pinned[P_K_A()] ? bead : label]';
  if (baseline != KEPT() && pinned[P_B()]) {
    p[P_B()] = exp(x[X_NOISE()]);
  } else if (baseline != KEPT()) {
    p = with_background(p, x[X_OMEGA()], rest, omega_last, middle_gain);
  }
  return p;
}

/** The parameters p at the coordinates x. data/coordinates.stan describes the other arguments. */
vector parameters_at(vector x, int evidence, int baseline, int has_blank, int omega_last, int direct,
                     array[] int pinned, real power, real middle_gain, real over_subtraction) {
  vector[SIZE()] p;
  if (evidence == BEADS_ALONE()) {
    p = along_ridge(x, baseline, has_blank, omega_last, power, middle_gain, over_subtraction);
  } else {
    p = k_a_first(x, evidence, baseline, has_blank, omega_last, direct, pinned, middle_gain, over_subtraction);
  }
  return p;
}
