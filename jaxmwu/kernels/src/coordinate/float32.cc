// Compiles the coordinate kernel in float32, apart from float64 so that both compile at once.
#include "coordinate/job.h"

template class jaxmwu::coordinate::BatchJob<float>;
