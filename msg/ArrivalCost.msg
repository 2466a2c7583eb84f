# The inside of the solve that gave the estimate with the same stamp.
std_msgs/Header header
string[] names            # states, then estimated parameters
float64[] prior_mean      # at the window's first sample
float64[] prior_weight    # W, row by row, in the arrival cost |W (s - prior_mean)|^2
float64 condition_number  # of W; infinite if the prior is exact in some direction
float64 arrival_cost
float64 measurement_cost
float64 process_cost
float64 nis               # normalised innovation squared of the newest sample
uint32 nis_count          # the readings in it, which is its expected value
string[] active_bounds
float64 preparation_time  # seconds
float64 estimation_time   # seconds
bool prepared             # false if the sample came before its preparation
