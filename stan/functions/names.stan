// Names for cases, and for places in a vector. Stan has no constants that a function can see, so each is a function.

// What the instrument does with the background's mean.
int UNKNOWN() { return 0; }
int KEPT() { return 1; }
int RESTORED() { return 2; }

// The evidence on the ridge. The last two have a background run and no blank.
int BEADS_ALONE() { return 0; }
int MORE_THAN_BEADS() { return 1; }
int BACKGROUND_SHOT_KNOWN() { return 2; }
int BACKGROUND_SHOT_OPEN() { return 3; }

// Places in the parameters p. P_C_DIMMEST is the dimmest population's c, which is 0 for a blank.
int P_K_A() { return 1; }
int P_B() { return 2; }
int P_B_MEAN() { return 3; }
int P_SIGMA_V2() { return 4; }
int P_SIGMA_T2() { return 5; }
int P_SIGMA_S2() { return 6; }
int P_OMEGA() { return 7; }
int P_C_DIMMEST() { return 8; }
int SIZE() { return 8; }

// Places in the coordinates x. After a semicolon: the parameter whose log it holds instead, where that is direct.
int X_SIGMA_V2() { return 1; }   // log sigma_v2
int X_BLANK() { return 2; }      // the dimmest peak's mean, or its log
int X_LINEAR() { return 3; }     // log linear; sigma_t2
int X_NOISE() { return 4; }      // log(floor + omega / middle_gain^2); B
int X_OMEGA() { return 5; }      // share of the noise that is not omega; omega
int X_K_A() { return 6; }        // share that gives k_a; k_a
int X_SIGMA_S2() { return 7; }   // share that gives sigma_s2; sigma_s2
int X_C_DIMMEST() { return 8; }  // share that gives the dimmest population's c, where there is no blank

// The logs of the discrepancies' sizes.
int X_NONLINEARITY() { return 9; }
int X_OFFSET_ERROR() { return 10; }
int X_VARIANCE_ERROR() { return 11; }
