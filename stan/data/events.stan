// The points at which a peak's density is needed: those that stand for its events, and the nodes over its window.
int<lower=0> Q;
vector[Q] point_value;
array[Q] int<lower=1, upper=P> point_peak;
vector<lower=0>[Q] point_events;  // 0 for a node of a window

// The first H points take a Gauss-Hermite rule over F: all their first nodes, then all their second ones, and so on.
int<lower=0, upper=Q> H;
int<lower=0> T;
vector[T] hermite_node;
vector<lower=0>[T] hermite_weight;

// The others take the split rule. For each of their peaks: its first and last point, and its first and last node.
int<lower=0> M;
int<lower=0> K;
array[M] int<lower=1, upper=Q> split_first;
array[M] int<lower=1, upper=Q> split_last;
array[M] int<lower=1, upper=K> rule_first;
array[M] int<lower=1, upper=K> rule_last;
vector[K] split_node;
vector<lower=0>[K] split_weight;

// The windows' rules, laid out like the Gauss-Hermite ones, and the events inside each window.
int<lower=0> W;
int<lower=0> E;
array[E] int<lower=1, upper=Q> window_point;
vector<lower=0>[E] window_weight;
vector<lower=0>[W] windowed;

vector<lower=0>[P] unwindowed;           // events of a peak that has no window
vector<lower=0, upper=1>[P] by_summary;  // 1 where a peak's events cannot be told from its neighbour's
vector<lower=0>[P] rounding;             // variance from quantisation
