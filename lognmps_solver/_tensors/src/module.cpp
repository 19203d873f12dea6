// Python bindings; _kernel.pyi lists them. Tensors cross as a Layout and a flat NumPy array.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/complex.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "bundle.hpp"
#include "hamiltonian.hpp"
#include "lanczos.hpp"
#include "snapshots.hpp"

namespace nb = nanobind;
using namespace nb::literals;
using namespace lognmps;

namespace {

template <class T, size_t rank> using Array = nb::ndarray<T, nb::ndim<rank>, nb::c_contig, nb::device::cpu>;

template <class T> auto to_numpy(Buffer<T> values, std::initializer_list<size_t> shape) {
  auto *held = new Buffer<T>(std::move(values));
  nb::capsule owner(held, [](void *p) noexcept { delete static_cast<Buffer<T> *>(p); });
  return nb::ndarray<nb::numpy, T>(held->data(), shape, owner);
}
template <class T> auto to_numpy(Buffer<T> values) {
  const size_t size = values.size();
  return to_numpy(std::move(values), {size});
}

template <class T> const T *sized(const Array<const T, 1> &array, size_t size) {
  require(array.size() == size, "an array does not have the size of its layout");
  return array.data();
}

void *scipy_routine(const char *module, const std::string &name) {
  nb::object capsule = nb::module_::import_(module).attr("__pyx_capi__")[name.c_str()];
  return PyCapsule_GetPointer(capsule.ptr(), PyCapsule_GetName(capsule.ptr()));
}
void *blas(const std::string &name) { return scipy_routine("scipy.linalg.cython_blas", name); }
void *lapack(const std::string &name) { return scipy_routine("scipy.linalg.cython_lapack", name); }

template <class T, class Local> nb::class_<Local> bind_operator(nb::module_ m, const char *name) {
  return nb::class_<Local>(m, name)
      .def_prop_ro("flops", [](const Local &op) { return op.flops(); })
      .def("apply", [](const Local &op, Array<const T, 1> x) {
        Buffer<T> y(op.bra_size);
        op.apply(sized(x, op.ket_size), y.data());
        return to_numpy(std::move(y));
      }, "x"_a.noconvert())
      .def("single_rounding", [](Local &op) { return op.single().rounding(); })
      .def("lanczos", [](Local &op, Array<T, 2> vectors, Array<double, 1> alpha, Array<double, 1> beta,
                         size_t start, size_t stop, bool single) {
        require(op.bra_size == op.ket_size && vectors.shape(1) == op.ket_size && vectors.shape(0) > stop &&
                    alpha.size() >= stop && beta.size() >= stop, "the Lanczos arrays are too small");
        return lanczos(op, vectors.data(), alpha.data(), beta.data(), int(start), int(stop), single);
      }, "vectors"_a.noconvert(), "alpha"_a.noconvert(), "beta"_a.noconvert(), "start"_a, "stop"_a,
           "single"_a = false);
}

template <class T, class Local> void bind_hamiltonian(nb::module_ m, const char *name) {
  using Vector = Array<const T, 1>;
  bind_operator<T, Local>(m, name)
      .def(nb::init<const Environment<T> &, const SiteOperator<T> &, const Environment<T> &, const Layout &>(),
           nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>(), nb::keep_alive<1, 5>())
      .def("enrich", [](const Local &op, DensityMatrix<T> &rho, Vector x, double weight) {
        op.enrich(rho, sized(x, op.ket_size), weight);
      }, "density"_a, "x"_a.noconvert(), "weight"_a)
      .def("grown", [](const Local &op, const Layout &layout, Vector basis) {
        return op.grown(layout, sized(basis, layout.size));
      }, "layout"_a, "basis"_a.noconvert());
}

template <class T> void bind_scalar(nb::module_ m) {
  using Vector = Array<const T, 1>;
  using Env = Environment<T>;
  using Site = SiteOperator<T>;
  const std::string x = is_complex<T> ? "z" : "d", he = is_complex<T> ? "zhe" : "dsy";
  routines<T> = {blas(x + "gemm"), blas(he + "rk"), blas(x + "axpy"), lapack(he + "evd"), lapack(he + "ev")};
  routines<Single<T>>.gemm = blas(is_complex<T> ? "cgemm" : "sgemm");

  m.def("reverse", [](const Layout &layout, Vector data) {
    Layout reversed = layout.reversed();
    Buffer<T> out(layout.size);
    reverse_blocks(layout, sized(data, layout.size), reversed, out.data());
    return std::make_tuple(std::move(reversed), to_numpy(std::move(out)));
  }, "layout"_a, "data"_a.noconvert());

  nb::class_<Site>(m, "SiteOperator").def("__init__", [](Site *self, Array<const T, 4> w) {
    require(w.shape(2) == w.shape(3), "an MPO site must be square in its physical indices");
    new (self) Site(w.data(), int(w.shape(0)), int(w.shape(1)), int(w.shape(2)));
  });

  m.def("bundle", [](const std::vector<typename Bundle<T>::Compiled> &operators, size_t center, bool adjoint) {
    Bundle<T> bundle(operators, center, adjoint);
    return std::make_tuple(std::move(bundle.arms), std::move(bundle.centers));
  }, "operators"_a, "center"_a, "adjoint"_a);

  nb::class_<Env>(m, "Environment")
      .def("__init__", [](Env *self, const Leg &leg) { (new (self) Env(leg, leg, 1))->set_identity(0); })
      .def("grow", [](const Env &env, const Site &w, const Layout &bra_layout, Vector bra, const Layout &ket_layout,
                      Vector ket, bool isometric) {
        return grow(env, w, bra_layout, sized(bra, bra_layout.size), ket_layout, sized(ket, ket_layout.size),
                    isometric);
      }, "w"_a, "bra_layout"_a, "bra"_a.noconvert(), "ket_layout"_a, "ket"_a.noconvert(), "isometric"_a = false);

  bind_operator<T, LocalOperator<T>>(m, "LocalOperator")
      .def(nb::init<const Env &, const Site &, const Env &, const Layout &, const Layout &>(),
           nb::keep_alive<1, 2>());
  bind_hamiltonian<T, BlockwiseHamiltonian<T>>(m, "BlockwiseHamiltonian");
  bind_hamiltonian<T, StackedHamiltonian<T>>(m, "StackedHamiltonian");

  using Density = DensityMatrix<T>;
  nb::class_<Density>(m, "DensityMatrix")
      .def(nb::init<const Leg &, const std::vector<Charge> &>())
      .def("add_states", [](Density &rho, const Layout &layout, Array<const T, 2> states) {
        require(states.shape(1) == layout.size, "the states do not have the size of their layout");
        rho.add_states(layout, states.data(), int(states.shape(0)));
      }, "layout"_a, "states"_a.noconvert())
      .def("add_channels", [](Density &rho, const Env &env, const Site &w, const Layout &layout, Vector ket,
                              double weight) { rho.add_channels(env, w, layout, sized(ket, layout.size), weight); },
           "env"_a, "w"_a, "layout"_a, "ket"_a.noconvert(), "weight"_a)
      .def("truncate", [](Density &rho, double cutoff, int max_bond) {
        Basis<T> basis = rho.truncate(cutoff, max_bond);
        return std::make_tuple(std::move(basis.layout), to_numpy(std::move(basis.data)), basis.discarded);
      });
}

}  // namespace

NB_MODULE(_kernel, m) {
  ddot = blas("ddot"), isamax = blas("isamax");
  find_thread_limiters(ddot);
  instructions = instruction_sets().front();
  nb::register_exception_translator([](const std::exception_ptr &pointer, void *) {
    try {
      std::rethrow_exception(pointer);
    } catch (const NumericalFailure &failure) {
      PyErr_SetString(nb::module_::import_("lognmps_solver._errors").attr("NumericalError").ptr(), failure.what());
    }
  });

  m.def("fuse", &fuse);
  m.def("negate", &negate);
  m.def("set_threads", [](int count) { return thread_count.exchange(count); });
  m.def("ritz_pairs", [](Array<const double, 1> alpha, Array<const double, 1> beta, size_t size) -> nb::object {
    require(size > 0 && alpha.size() >= size && beta.size() + 1 >= size, "the Lanczos arrays are too small");
    Eigensystem<double> system(int(size), alpha.data(), beta.data());
    if (system.values.empty()) return nb::none();
    Buffer<double> values(size), vectors(size * size);
    std::transform(system.values.begin(), system.values.end(), values.data(), std::negate<>());
    system.leading(int(size), vectors.data());
    return nb::make_tuple(to_numpy(std::move(values), {size}), to_numpy(std::move(vectors), {size, size}));
  });
  m.def("decays", [](Array<const double, 1> z, Array<const double, 1> fractions) {
    Buffer<double> out(z.size() * fractions.size());
    decays(z.size(), z.data(), fractions.size(), fractions.data(), out.data());
    return to_numpy(std::move(out), {z.size(), fractions.size()});
  });
  m.def("snapshots", [](Array<const double, 2> vectors, Array<const double, 2> decay, Array<const double, 1> norms) {
    const size_t size = vectors.shape(0), n = vectors.shape(1), times = norms.size();
    require(size > 0 && decay.shape(0) == n && decay.shape(1) == times, "the decays do not fit the Ritz vectors");
    Buffer<double> out(times * size);
    const double tail = snapshots(size, n, vectors.data(), times, decay.data(), norms.data(), out.data());
    return nb::make_tuple(to_numpy(std::move(out), {times, size}), tail);
  });
  m.def("condensed", [](Array<const double, 2> rows, double negligible) {
    const size_t count = rows.shape(0), size = rows.shape(1);
    require(count > 0 && size > 0, "there are no snapshots");
    Buffer<double> out(rows.size());
    std::copy_n(rows.data(), rows.size(), out.data());
    const size_t kept = 1 + condense(count - 1, size, out.data() + size, negligible);
    return to_numpy(std::move(out), {kept, size});
  });
  m.def("instruction_sets", [] {
    std::vector<std::string> names;
    for (const InstructionSet *set : instruction_sets()) names.push_back(set->name);
    return names;
  });
  m.def("set_instructions", [](const std::string &name) {
    for (const InstructionSet *set : instruction_sets())
      if (name == set->name) return std::exchange(instructions, set)->name;
    throw std::invalid_argument("this processor has no instruction set called '" + name + "'");
  });

  nb::class_<Leg>(m, "Leg")
      .def("__init__", [](Leg *self, std::vector<Charge> charges, std::vector<int> dims) {
        require(charges.size() == dims.size() && std::all_of(dims.begin(), dims.end(), [](int d) { return d > 0; }),
                "a leg needs one positive dimension for each charge");
        new (self) Leg{std::move(charges), std::move(dims)};
      })
      .def_ro("charges", &Leg::charges)
      .def_ro("dims", &Leg::dims)
      .def_prop_ro("dim", &Leg::dim)
      .def("reversed", &Leg::reversed);

  nb::class_<Layout>(m, "Layout")
      .def(nb::init<Leg, std::vector<Charge>, Leg>())
      .def_ro("left", &Layout::left)
      .def_ro("right", &Layout::right)
      .def_ro("site", &Layout::site)
      .def_ro("size", &Layout::size)
      .def_ro("block_count", &Layout::block_count)
      .def("blocks", [](const Layout &layout) {
        std::vector<std::tuple<int, int, int, size_t>> blocks;
        for (int l = 0; l < layout.left.sectors(); ++l)
          for (int s = 0; s < layout.states(); ++s)
            if (int r = layout.sector(l, s); r >= 0) blocks.emplace_back(l, s, r, layout.offset(l, s));
        return blocks;
      });

  bind_scalar<double>(m.def_submodule("real"));
  bind_scalar<cplx>(m.def_submodule("complex"));
}
