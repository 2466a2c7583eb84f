# The smoothed trajectory. The stamp is that of its newest sample.
std_msgs/Header header
string[] names    # states, then algebraic states
float64[] times   # seconds, oldest first
float64[] values  # a row of names for each time
