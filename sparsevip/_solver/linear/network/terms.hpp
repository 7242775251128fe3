#pragma once
#include <cstdint>

namespace sampling {

// Terms in compressed rows. `left` and `right` hold c and r, and are the same array if they are equal.
struct Terms {
    int64_t count;
    const int32_t *start, *index;
    const double *left, *right, *weight;
};

}  // namespace sampling
