// All routines of one instruction set. It is included in an unnamed namespace, after instructions.hpp and
// after these have been defined:
//
//   Wide<R>, Narrow<R>   the longest vector of float or double, and the one for a short end of a row
//     Type, lanes
//     first(n)           a mask of the first n lanes
//     load(p, mask), store(p, vector, mask)
//     from_wide(vector)  the first lanes of a Wide<R>
//     swap_pairs(vector)
//   registers            how many vector registers there are
//   widest_tile          the most vectors in a row of a tile

#define LOGNMPS_INLINE inline __attribute__((always_inline))
#define LOGNMPS_UNROLL _Pragma("GCC unroll 16")

template <class V, class R> LOGNMPS_INLINE typename V::Type load_whole(const R *from) {
  typename V::Type vector;
  __builtin_memcpy(&vector, from, sizeof vector);
  return vector;
}

template <class V, class R> LOGNMPS_INLINE void store_whole(R *to, typename V::Type vector) {
  __builtin_memcpy(to, &vector, sizeof vector);
}

template <class V, class R> LOGNMPS_INLINE typename V::Type broadcast(R value) { return value - typename V::Type{}; }

// For complex numbers that lie in pairs of lanes.
template <class V> LOGNMPS_INLINE typename V::Type times_i(typename V::Type z) {
  typename V::Type signs = {};
  LOGNMPS_UNROLL for (int lane = 0; lane < V::lanes; ++lane) signs[lane] = lane % 2 ? 1 : -1;
  return signs * V::swap_pairs(z);
}

#include "gathered.hpp"
#include "householder.hpp"
#include "streams.hpp"
#include "tiles.hpp"

template <class T> constexpr MatrixRoutines<T> matrix_routines{transpose_block<T>, reduce<T>, eigenvectors<T>};

constexpr decltype(InstructionSet::routines) all_routines{
    run_products<double>, run_products<cplx>, run_products<float>, run_products<Single<cplx>>,
    run_gathered<double>, run_gathered<cplx>, run_gathered<float>, run_gathered<Single<cplx>>,
    matrix_routines<double>, matrix_routines<cplx>,
    LanczosRoutines{orthogonalise<double>, orthogonalise<float>, rescale}};
