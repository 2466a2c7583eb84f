# The estimate at a sample. The stamp is the sample's.
std_msgs/Header header
string[] names        # states, estimated parameters, then algebraic states
float64[] values
float64[] std
float64[] covariance  # of the states and estimated parameters, row by row
string status         # ok, or what happened
