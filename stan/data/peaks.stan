int<lower=0, upper=1> strict;  // no discrepancy terms

// The labelled populations that have a usable peak, from the dimmest up.
int<lower=1> J;
array[J] int<lower=1, upper=S> height_at;  // place in x of the log height above the dimmest population
vector<lower=0, upper=1>[J] above;         // 0 for that population itself

// Peaks of beads and of background runs.
int<lower=1> P;
array[P] int<lower=1, upper=J + 1> population;  // J + 1 for the blank and for a background run
array[P] int<lower=1, upper=S> gain_at;         // place in x of the log gain
vector<lower=0, upper=1>[P] bead;               // 0 for a background run
vector[P] seen_mean;
vector<lower=0>[P] seen_variance;
vector<lower=0>[P] n_mean;  // effective counts of events
vector<lower=0>[P] n_variance;

// The replicates of one population at one setting stand together, as a group.
int<lower=1> C;
array[C] int<lower=1, upper=P> group_end;

// LED levels.
int<lower=0> L;
array[L] int<lower=1, upper=S> led_gain_at;
array[L] int<lower=1, upper=S> led_floor_at;
vector<lower=0>[L] led_mean;  // above the dimmest level
vector<lower=0>[L] led_variance;
vector<lower=0>[L] led_n_variance;

// Outside values of parameters.
int<lower=0> O;
array[O] int<lower=1, upper=SIZE()> outside_at;  // place in p
vector[O] outside_value;
vector<lower=0>[O] outside_sd;
