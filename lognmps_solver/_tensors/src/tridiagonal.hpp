// The eigenvalues of a real tridiagonal matrix by the implicit QL iteration. Its rotations are recorded
// instead of applied, so that only the eigenvectors that turn out to be wanted need be formed.
#pragma once

#include <cmath>
#include <limits>
#include <vector>

#include "buffer.hpp"

namespace lognmps {

// A Hermitian matrix as Q D T D^H Q^H, with T real and tridiagonal and D a diagonal of phases.
// Q is H[n - 1] ... H[1], where H[m] = 1 - u u^H acts on the first m rows.
template <class T> struct Reduction {
  std::vector<double> diagonal, off_diagonal;  // off_diagonal[i] joins i and i + 1
  std::vector<T> phases;
  Buffer<T> reflectors;  // the u of H[m] starts at m (m - 1) / 2; empty if Q is the identity
};

// A sweep rotates rows (i, i + 1) for i = last - 1 down to first.
struct Rotations {
  struct Sweep {
    int first, last;
  };
  struct Angle {
    double cosine, sine;
  };
  std::vector<Sweep> sweeps;
  std::vector<Angle> angles;
};

// One sweep with Wilkinson's shift, on rows that are joined to no others.
inline void ql_sweep(double *d, double *e, int first, int last, Rotations &rotations) {
  const double gap = (d[first + 1] - d[first]) / (2 * e[first]);
  const double shift = d[first] - e[first] / (gap + std::copysign(std::sqrt(gap * gap + 1), gap));
  const size_t start = rotations.angles.size();
  rotations.angles.resize(start + last - first);
  Rotations::Angle *angle = rotations.angles.data() + start;
  // A rotation folds `bulge` into `pivot`. `coupling` joins its two rows, and `moved` has left the lower one.
  double pivot = d[last] - shift, bulge = e[last - 1], coupling = bulge, moved = 0;
  int i = last - 1;
  for (; i >= first; --i) {
    const double square = bulge * bulge + pivot * pivot;
    if (square < 1e-280) break;  // the matrix has split here
    // The division and the root do not wait for each other, and the next pivot waits only for the division.
    const double inverse = 1 / square, length = std::sqrt(square);
    const double lower = d[i + 1] - moved, mixed = (d[i] - lower) * bulge + 2 * pivot * coupling;
    const double sine = bulge * inverse, cosine = pivot * inverse, next = i > first ? e[i - 1] : 0.0;
    *angle++ = {cosine * length, sine * length};
    e[i + 1] = length;
    moved = sine * mixed;
    d[i + 1] = lower + moved;
    pivot = pivot * mixed * inverse - coupling;
    bulge = sine * next * length, coupling = cosine * next * length;
  }
  d[i + 1] -= moved;
  e[i + 1] = i < first ? pivot : 0.0;
  if (i >= first) e[i] = coupling;
  e[last] = 0;
  rotations.angles.resize(start + last - (i + 1));
  rotations.sweeps.push_back({i + 1, last});
}

// Turns the diagonal d into the eigenvalues, in no order. The matrix must have a norm near one, and the
// off-diagonal e the size of d. Elements of e below `negligible` count as zero. Returns false if the
// iteration does not converge.
inline bool ql_iteration(std::vector<double> &d, std::vector<double> &e, double negligible, Rotations &rotations) {
  constexpr double rounding = std::numeric_limits<double>::epsilon() / 2;
  // Two sweeps per eigenvalue are usual. The limit is LAPACK's.
  constexpr size_t most_sweeps = 30;
  const int n = int(d.size());
  rotations.sweeps.reserve(3 * d.size()), rotations.angles.reserve(d.size() * (d.size() + 8));
  for (int first = 0; first + 1 < n;) {
    int last = first;
    while (last + 1 < n && std::abs(e[last]) > negligible + rounding / 2 * (std::abs(d[last]) + std::abs(d[last + 1])))
      ++last;
    if (last == first) ++first;
    else if (rotations.sweeps.size() == most_sweeps * n) return false;
    else ql_sweep(d.data(), e.data(), first, last, rotations);
  }
  return true;
}

}  // namespace lognmps
