// One thread an output element, no shared memory and no atomics: results are the same on every run, and
// the tests can run this file on the host. Every matrix is row-major.

typedef long long index_t;

__device__ inline index_t element_index() { return (index_t)blockIdx.x * blockDim.x + threadIdx.x; }

// out[node, s] = kernel value over sqrt(n), for the rows first .. first + width - 1.
extern "C" __global__ void fill_kernels(const double* nodes, const index_t* owners, const double* points,
                                        const double* bandwidths, index_t n, index_t first, index_t width,
                                        double cutoff, index_t elements, float* out) {
    const index_t element = element_index();
    if (element >= elements) return;
    const index_t node = element / width, variable = owners[node];
    // The difference is taken in double: a bandwidth can be tiny beside the unit range.
    const float distance = (float)(points[variable * n + first + element % width] - nodes[node]);
    const float h = (float)bandwidths[variable];
    const float square = (distance / h) * (distance / h);
    // NaN fails the comparison, so a missing value gives zero.
    out[element] = square < (float)cutoff ? expf(-0.5f * square) / (h * sqrtf(6.2831853f * (float)n)) : 0.0f;
}

// out[i, column] = sum of weight * q * log p over the rows of variable i. Neighbouring threads read
// neighbouring columns.
extern "C" __global__ void reduce_rows(const float* q, const float* p, const float* weights, const index_t* starts,
                                       index_t columns, double least, index_t elements, float* out) {
    const index_t element = element_index();
    if (element >= elements) return;
    const index_t variable = element / columns, column = element % columns;
    float sum = 0.0f;
    for (index_t row = starts[variable]; row < starts[variable + 1]; ++row) {
        const index_t at = row * columns + column;
        sum += weights[row] * q[at] * logf(fmaxf(p[at], (float)least));
    }
    out[element] = sum;
}

// out[i, j] = weighted sum of sums[i, column] over the columns of variable j.
extern "C" __global__ void reduce_columns(const float* sums, const float* weights, const index_t* starts,
                                          index_t variables, index_t elements, double* out) {
    const index_t element = element_index();
    if (element >= elements) return;
    const index_t j = element % variables;
    const float* row = sums + (element / variables) * starts[variables];
    double total = 0.0;
    for (index_t column = starts[j]; column < starts[j + 1]; ++column) total += row[column] * weights[column];
    out[element] = total;
}
