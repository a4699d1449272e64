// Each precision is a file of its own, so that they compile side by side.
#include "linear_job.h"

template std::unique_ptr<jaxmwu::Job> jaxmwu::make_linear_job<double>(const Batch&, Pace&);
