// One thread an output cell, no shared memory and no atomics: results are the same on every run, and
// the tests can run this file on the host. Every matrix is row-major.

typedef long long index_t;

__device__ inline index_t cell_index() { return (index_t)blockIdx.x * blockDim.x + threadIdx.x; }

// out[node, s] = kernel value over sqrt(n), for the rows first .. first + width - 1.
extern "C" __global__ void fill_kernels(const double* nodes, const index_t* owners, const double* points,
                                        const double* bandwidths, index_t n, index_t first, index_t width,
                                        double cutoff, index_t cells, float* out) {
    const index_t cell = cell_index();
    if (cell >= cells) return;
    const index_t node = cell / width, variable = owners[node];
    // The difference is taken in double: a bandwidth can be tiny beside the unit range.
    const float distance = (float)(points[variable * n + first + cell % width] - nodes[node]);
    const float h = (float)bandwidths[variable];
    const float square = (distance / h) * (distance / h);
    // NaN fails the comparison, so a missing value gives zero.
    out[cell] = square < (float)cutoff ? expf(-0.5f * square) / (h * sqrtf(6.2831853f * (float)n)) : 0.0f;
}

// out[i, column] = sum of weight * q * log p over the rows of variable i. Neighbouring threads read
// neighbouring columns.
extern "C" __global__ void reduce_rows(const float* q, const float* p, const float* weights, const index_t* starts,
                                       index_t columns, double least, index_t cells, float* out) {
    const index_t cell = cell_index();
    if (cell >= cells) return;
    const index_t variable = cell / columns, column = cell % columns;
    float sum = 0.0f;
    for (index_t row = starts[variable]; row < starts[variable + 1]; ++row) {
        const index_t at = row * columns + column;
        sum += weights[row] * q[at] * logf(fmaxf(p[at], (float)least));
    }
    out[cell] = sum;
}

// out[i, j] = weighted sum of sums[i, column] over the columns of variable j.
extern "C" __global__ void reduce_columns(const float* sums, const float* weights, const index_t* starts,
                                          index_t variables, index_t cells, double* out) {
    const index_t cell = cell_index();
    if (cell >= cells) return;
    const index_t j = cell % variables;
    const float* row = sums + (cell / variables) * starts[variables];
    double total = 0.0;
    for (index_t column = starts[j]; column < starts[j + 1]; ++column) total += row[column] * weights[column];
    out[cell] = total;
}

// For the screen: out += p * q, cell by cell.
extern "C" __global__ void add_products(const float* p, const float* q, index_t cells, float* out) {
    const index_t cell = cell_index();
    if (cell < cells) out[cell] += p[cell] * q[cell];
}
