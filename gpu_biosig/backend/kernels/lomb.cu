// Twin of lomb.py. One thread per series and frequency.

constexpr double SINGULAR = 1e-9;

extern "C" __global__ void lomb_power(const double* times, const double* values,
                                      const long long* bounds, double* out, long long count,
                                      long long bins, double first_hz, double step_hz) {
    const long long id = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (id >= count * bins) return;
    const long long first = bounds[id / bins], stop = bounds[id / bins + 1];
    const double hz = first_hz + id % bins * step_hz, n = stop - first;
    double yc = 0.0, ys = 0.0, cc = 0.0, cs = 0.0;
    for (long long i = first; i < stop; ++i) {
        double s, c;
        sincospi(2 * hz * (times[i] - times[first]), &s, &c);
        yc += values[i] * c;
        ys += values[i] * s;
        cc += c * c;
        cs += c * s;
    }
    const double ss = n - cc, determinant = cc * ss - cs * cs;
    const double energy = (ss * yc * yc - 2 * cs * yc * ys + cc * ys * ys) / determinant;
    out[id] = determinant > SINGULAR * n * n ? 0.5 * energy : 0.0;
}
