# Named values at one time: readings, inputs, or both.
std_msgs/Header header
string[] names
float64[] values  # NaN means not measured
float64[] std     # empty, or one for each value; 0 leaves the configured one
