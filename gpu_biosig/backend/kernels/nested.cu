// Twin of nested.py. One block per matrix, a thread per row of it.

extern "C" __global__ void nested_factor(double* gram, double* scores, const long long* sizes,
                                         long long m, double dependent) {
    double* g = gram + blockIdx.x * m * m;
    double* y = scores + blockIdx.x * m;
    const long long size = sizes[blockIdx.x];
    double largest = 0.0;
    for (long long j = 0; j < size; ++j) largest = fmax(largest, g[j * m + j]);
    __syncthreads();
    for (long long j = 0; j < size; ++j) {
        // The scores are factored as one more row, number `size`.
        for (long long i = j + threadIdx.x; i <= size; i += blockDim.x) {
            double* line = i < size ? g + i * m : y;
            double total = 0.0;
            for (long long k = 0; k < j; ++k) total += line[k] * g[j * m + k];
            line[j] -= total;
        }
        __syncthreads();
        const double pivot = g[j * m + j];
        const double inverse = pivot > dependent * largest ? 1.0 / sqrt(pivot) : 0.0;
        __syncthreads();
        for (long long i = j + threadIdx.x; i <= size; i += blockDim.x)
            (i < size ? g + i * m : y)[j] *= inverse;
        __syncthreads();
    }
    for (long long j = size + threadIdx.x; j < m; j += blockDim.x) y[j] = 0.0;
}

extern "C" __global__ void nested_solve(const double* factors, double* out,
                                        const long long* sizes, long long m) {
    const double* g = factors + blockIdx.x * m * m;
    double* y = out + blockIdx.x * m;
    const long long size = sizes[blockIdx.x];
    for (long long j = size + threadIdx.x; j < m; j += blockDim.x) y[j] = 0.0;
    for (long long j = size - 1; j >= 0; --j) {
        const bool usable = g[j * m + j] > 0.0;
        const double value = usable ? y[j] / g[j * m + j] : 0.0;
        __syncthreads();
        if (threadIdx.x == 0) y[j] = value;
        for (long long k = threadIdx.x; usable && k < j; k += blockDim.x)
            y[k] -= value * g[j * m + k];
        __syncthreads();
    }
}
