// transport.cpp, for runs in which a wall acts before a particle's centre reaches it, or by a condition.
#define NEAR_WALLS 1
#include "tracking/kernels/transport.cpp"
#include "generated/conditions.h"
