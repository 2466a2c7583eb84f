"""What a method reports of a sample, as bits beside those of the kernels."""

from mhe_ros.solver.records import NOT_FINITE, QP_FAILED

UNUSABLE = NOT_FINITE | QP_FAILED
NOT_CONVERGED = 1 << 16
RESTARTED = 1 << 17
NOT_SECOND_ORDER, COST_ROSE, NOT_PROJECTED = 1 << 18, 1 << 19, 1 << 20
